"""python -m pipeline.merge: write the runs of some stores into a new one."""

from pipeline.commands.cli import compose_jobs, run_main
from pipeline.planning.config import MergeConfig


def main() -> int:
    for config, *_ in compose_jobs("merge", MergeConfig):
        from pipeline.store.merging import merge_stores

        if not (config.stores and config.out):
            raise ValueError(
                "give the stores and a new one, as 'stores=[a.zarr,b.zarr]' out=c.zarr"
            )
        print(f"{merge_stores(**vars(config)):,} runs in {config.out}")
    return 0


if __name__ == "__main__":
    run_main(main, "No store was changed or made.")
