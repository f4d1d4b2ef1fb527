from commonwatt.cli.app import start

start()
