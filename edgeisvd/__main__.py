from edgeisvd.cli import main

main()
