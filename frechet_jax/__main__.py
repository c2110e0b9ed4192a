from frechet_jax.cli.app import main

main()
