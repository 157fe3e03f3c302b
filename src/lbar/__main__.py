from lbar.cli.app import main

main()
