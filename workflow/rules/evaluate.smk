# The catch rules in closed loop, which `lbar evaluate` runs.
EVALUATION = RESULTS / "evaluation/{stock}"


rule evaluate_batch:
    """Manage some of a stock's operating models by each of its rules."""
    input:
        project.config_and_files("evaluate_batch"),
        expand(rules.fit_life_history.output.value, stock=keys(graph.its_stock)),
        expand(rules.compute_mean_lengths.output.value, stock=keys(graph.its_stock)),
        expand(rules.fit_models.output.value, stock=keys(graph.its_stock)),
        expand(rules.assess_status.output.value, stock=keys(graph.its_stock)),
        ancient(rules.compile_kernel.output),
    output:
        RESULTS / "evaluation/replicates/{batch}.csv",
        record=RECORDS / "evaluate_batch-{batch}.json",
    log:
        LOGS / "evaluate_batch-{batch}.log",
    wildcard_constraints:
        batch=rf"({any_of(project.config.stocks)})\.\d+-\d+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=60,
    params:
        **project.job("evaluate_batch"),
    shell:
        project.command


rule report_evaluation:
    """Score a stock's rules and render the report."""
    input:
        project.config_and_files("report_evaluation"),
        rules.summarise_stock.output.record,
        expand(rules.evaluate_batch.output.record, batch=keys(graph.its_batches)),
    output:
        EVALUATION / "performance.csv",
        EVALUATION / "trajectories.csv",
        EVALUATION / "operating_models.csv",
        project.page(EVALUATION, EVALUATION / "report.html"),
        figures(EVALUATION, "Evaluation of {stock}"),
        record=RECORDS / "report_evaluation-{stock}.json",
    log:
        LOGS / "report_evaluation-{stock}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        **project.job("report_evaluation"),
    shell:
        project.command


rule evaluate:
    input:
        expand(
            rules.report_evaluation.output.record,
            stock=graph.evaluated_stocks(project.config),
        ),
