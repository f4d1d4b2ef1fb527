"""One network's dispatch beside `runopp`'s, for people and as JSON."""

import json

import numpy as np

from commonwatt.grid.opf_case import OpfCase, Reference
from commonwatt.markets.dispatch.standalone import Solution


def dispatch_json(case: OpfCase, solution: Solution, reference: Reference | None) -> str:
    outputs = case.sgen_mva(solution.output_mva).tolist()
    result = {
        "cost": solution.cost,
        "reference_cost": reference.cost if reference else None,
        "feasible": solution.feasible,
        "sgen": [{"p_mw": mva.real + 0.0, "q_mvar": mva.imag + 0.0} for mva in outputs],
    }
    return json.dumps(result, indent=2)


def dispatch_table(
    case: OpfCase, solution: Solution, reference: Reference | None
) -> tuple[list[str], list[list[str]]]:
    header = ["", "kW", "kvar"]
    columns = [case.sgen_mva(solution.output_mva)]
    if reference:
        header += ["runopp kW", "runopp kvar"]
        columns.append(case.sgen_mva(reference.output_mva))
    kilo = np.round(1000 * np.column_stack(columns).view(np.float64), 3) + 0.0
    return header, [
        [" ".join(filter(str.isprintable, name.split())), *(f"{value:,.3f}" for value in values)]
        for name, values in zip(case.sgen_labels(), kilo, strict=True)
    ]


def dispatch_verdict(solution: Solution, reference: Reference | None) -> list[str]:
    ours = (
        "none, as the power flow has no solution"
        if solution.cost is None
        else f"{solution.cost:.6f}"
    )
    lines = [
        f"Feasible:       {'yes, confirmed by runpp' if solution.feasible else 'no'}",
        f"Cost:           {ours}",
        f"runopp's cost:  {f'{reference.cost:.6f}' if reference else 'none, as it diverged'}",
    ]
    if solution.feasible and solution.cost is not None and reference and reference.cost:
        lines.append(
            f"Gap:            {(solution.cost - reference.cost) / abs(reference.cost):+z.3%}"
        )
    return lines
