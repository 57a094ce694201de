"""What a submission may hold. The client checks this too, before it sends anything. Chosen by judgement."""

MOST_UPLOAD_MB = 100
MOST_UNPACKED_MB = 500
MOST_FILES = 10_000
TOO_LARGE_ADVICE = (
    "Put a large file where the workers can read it, and write its full path in the template or the command."
)
