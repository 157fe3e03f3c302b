rule evaluate_batch:
    """Manage some of a stock's operating models by each of its rules."""
    input:
        project.inputs("evaluate_batch"),
        ancient(project.compiled),
    output:
        layout.evaluation_batch("{key}"),
        project.record("evaluate_batch", "{key}"),
    log:
        project.log("evaluate_batch", "{key}"),
    wildcard_constraints:
        key=rf"({one_of(project.config.stocks)})\.\d+-\d+",
    conda:
        ENVIRONMENT
    resources:
        **project.resources("evaluate_batch"),
    params:
        **project.params("evaluate_batch"),
    shell:
        project.command


rule report_evaluation:
    """Score a stock's rules and render the report."""
    input:
        project.inputs("report_evaluation"),
    output:
        project.evaluation_outputs(),
        figures(layout.evaluation("{key}"), "Evaluation of {key}"),
        project.record("report_evaluation", "{key}"),
    log:
        project.log("report_evaluation", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    conda:
        ENVIRONMENT
    resources:
        **project.resources("report_evaluation"),
    params:
        **project.params("report_evaluation"),
    shell:
        project.command


rule evaluate:
    """The catch rules in closed loop."""
    input:
        project.evaluations(),
