from robustboot_cli.commands import start

if __name__ == "__main__":
    start()
