"""Which of a model's variables the bank samples. All others are integrated out offline."""

from collections import Counter

from twin.config.expressions import names
from twin.config.model import Model


class Roles:
    def __init__(self, model: Model) -> None:
        self.sensors = {name: sensor for name, sensor in model.sensors.items() if not sensor.component}
        self.predictions = [model.expand(sensor.predict) for sensor in self.sensors.values()]
        self.margins = {
            name: model.expand(component.limit_state)
            for name, component in model.components.items()
            if component.limit_state
        }
        seen, failing = names(*self.predictions), names(*self.margins.values())
        self.sensor_inputs = [name for name in model.inputs if name in seen]
        self.margin_inputs = [name for name in model.inputs if name in failing]

        observed, sampled = set(seen), set(seen)
        self.outputs: list[str] = []
        for name, solver in model.solvers.items():
            self.outputs += solver.columns(name)
            if solver.columns(name):
                sampled.update(solver.sampled_variables())
            if seen.intersection(solver.columns(name)):
                observed.update(solver.sampled_variables())
        # Whether new samples can be had, which a table of finished runs does not allow.
        self.adapts = all(solver.runs_anywhere() for solver in model.solvers.values())
        if model.system or model.bow_ties:
            sampled |= self._shared(model)

        variables = model.variables
        fresh = {variables[name].fresh for name in variables if name in observed}
        self.memory = 0.0 if fresh == {True} else model.memory
        # Only a mix of fresh and lasting variables needs a product bank, whose rows are the lasting ones.
        product = len(fresh) == 2 and self.memory > 0
        self.fresh = [name for name in variables if name in sampled and product and variables[name].fresh]
        self.lasting = [name for name in variables if name in sampled and name not in self.fresh]
        self.sampled = self.lasting + self.fresh
        # Whether a reading must leave the posterior spread along a direction that no sensor sees.
        self.ridge = len(set(self.predictions)) < len(self.lasting) and not product
        # Whether any run of readings is summed up by each sensor's mean.
        self.poolable = not (product or self.sensor_inputs or any(s.student_t for s in self.sensors.values()))

    def _shared(self, model: Model) -> set[str]:
        """What makes limit states depend on one another. Given these, they are independent."""
        users = Counter(name for margin in self.margins.values() for name in names(margin))
        correlated = {name for pair in model.correlations for name in pair[:2] if name in users}
        return {name for name, count in users.items() if count > 1} | (
            correlated if len(self.margins) > 1 else set()
        )
