from mosverify.cli.main import main

main()
