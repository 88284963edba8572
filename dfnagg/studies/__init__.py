"""Many solves that answer one question.

| Module | Job |
|---|---|
| `study` | Running many cases in parallel, and resuming them, with a row for each. It knows nothing of flow. |
| `sweep` | The study whose cases are scenarios: values for some parameters, on one mesh. |
| `scenarios`, `scenario_solver` | What a scenario is, and how one is solved. |
| `upscale` | The equivalent conductivity of a network. |
"""
