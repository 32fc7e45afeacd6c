from streamcalc.cli.app import main

main()
