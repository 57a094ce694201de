"""The service's limits. The client checks those of a submission before it sends one. Chosen by judgement."""

MOST_UPLOAD_MB = 100
MOST_UNPACKED_MB = 500
MOST_FILES = 10_000
TOO_LARGE_ADVICE = (
    "Put a large file where the workers can read it, and write its full path in the template or the command."
)
MOST_STUDIES = 32  # that run at one time, by default. Each takes a process of 100 to 500 MB.
