from hpcfit.cli.main import run

run()
