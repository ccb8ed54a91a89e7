"""Combines a service's configuration file with the batches that were added on its web pages."""

from collections.abc import Collection, Mapping
from typing import Any

from stream.config.file import Config
from stream.errors import InputError
from stream.verdicts.plans import design_plan


class PlansInForce:
    """Holds the combined configuration. Building it can be slow: each added plan is designed to check it.

    Args:
        added: the keys of each added batch, as JSON. If the file has the batch too, the file wins.

    Raises:
        InputError: if an added batch has no valid plan with this file, as when it relied on `[defaults]`.
    """

    def __init__(self, file: Config, added: Mapping[str, dict[str, Any]]) -> None:
        self.file = file
        self.added = added
        self.config = file.with_batches(added, "an added batch") if added else file
        for name in added.keys() - file.batches.keys():
            try:
                design_plan(self.config.plan_for(name))
            except InputError as error:
                raise InputError(
                    f"{error}. Batch {name!r} was added on the pages; "
                    "a table for it in the configuration file would hold instead"
                ) from None

    @property
    def editable(self) -> Collection[str]:
        """The added batches that the file does not overrule."""
        return self.added.keys() - self.file.batches.keys()

    def with_batch(self, name: str, keys: Mapping[str, Any]) -> "PlansInForce":
        """These plans with one batch added, replacing any added batch of that name.

        Raises:
            InputError: if the file has this batch, or the keys make no plan.
        """
        # Validation gives the name as events spell it, with no spaces around it.
        ((name, table),) = Config().with_batches({name: keys}, "the plan").batches.items()
        if name in self.file.batches:
            raise InputError(f"batch {name!r} has its plan in the configuration file; change it there")
        stored = table.model_dump(mode="json", exclude_unset=True)
        design_plan(self.file.with_batches({name: stored}, "the plan").plan_for(name))
        return PlansInForce(self.file, {**self.added, name: stored})

    def without_batch(self, name: str) -> "PlansInForce":
        return PlansInForce(self.file, {each: keys for each, keys in self.added.items() if each != name})
