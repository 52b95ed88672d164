"""twin schema"""

import json
from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    pass


def run(args: Namespace) -> None:
    from twin.config.schema import Config

    print(
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema", **Config.model_json_schema()},
            indent=1,
        )
    )
