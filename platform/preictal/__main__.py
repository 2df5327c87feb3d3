from preictal.cli import main

main()
