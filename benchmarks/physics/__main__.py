from benchmarks.physics.scores import main

main()
