from uqdist.cli.main import main

main(prog_name="uqdist")
