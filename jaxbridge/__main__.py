from jaxbridge.cli import main

main()
