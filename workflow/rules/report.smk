# Reports are short, so they wait until the longer jobs have started.


rule report_stock:
    """Draw a stock's figures and render its report."""
    input:
        project.config_and_files("report_stock"),
        rules.summarise_stock.output.record,
        rules.vary_choices.output.record,
    output:
        project.page(STOCK, RESULTS / "reports/{stock}.html"),
        figures(STOCK, "{stock}"),
        record=RECORDS / "report_stock-{stock}.json",
    log:
        LOGS / "report_stock-{stock}.log",
    priority: -2
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        **project.job("report_stock"),
    shell:
        project.command


rule report_complex:
    """Draw a complex's figures and render its report."""
    input:
        project.config_and_files("report_complex"),
        rules.assess_complex.output.record,
    output:
        project.page(COMPLEX, RESULTS / "reports/{complex}.html"),
        figures(COMPLEX, "{complex}"),
        record=RECORDS / "report_complex-{complex}.json",
    log:
        LOGS / "report_complex-{complex}.log",
    priority: -2
    group:
        "complex"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        **project.job("report_complex"),
    shell:
        project.command


rule compare_stocks:
    """Write summary.csv, the workbook and the comparison page."""
    input:
        project.config_and_files("compare_stocks"),
        expand(rules.summarise_stock.output.record, stock=keys(graph.all_stocks)),
        expand(rules.vary_choices.output.record, stock=keys(graph.all_stocks)),
        expand(rules.assess_complex.output.record, complex=keys(graph.all_complexes)),
    output:
        report(RESULTS / "summary.csv", category="Comparison"),
        RESULTS / "tables.xlsx",
        project.page(RESULTS / "comparison", RESULTS / "reports/index.html"),
        figures(RESULTS / "comparison", "Comparison"),
        record=RECORDS / "compare_stocks.json",
    log:
        LOGS / "compare_stocks.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=20,
    params:
        **project.job("compare_stocks"),
    shell:
        project.command


rule reproduce_papers:
    """Set published values beside the results."""
    input:
        project.config_and_files("reproduce_papers"),
        expand(rules.summarise_stock.output.record, stock=keys(graph.all_stocks)),
        expand(rules.assess_complex.output.record, complex=keys(graph.all_complexes)),
    output:
        RESULTS / "reproduction/values.csv",
        project.page(RESULTS / "reproduction", RESULTS / "reports/reproduction.html"),
        directory(RESULTS / "reproduction/figures"),
        record=RECORDS / "reproduce_papers.json",
    log:
        LOGS / "reproduce_papers.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        **project.job("reproduce_papers"),
    shell:
        project.command


rule write_manifest:
    """Gather every job's record into the manifest."""
    input:
        project.config_and_files("write_manifest"),
        expand(rules.report_stock.output.record, stock=keys(graph.all_stocks)),
        expand(rules.report_complex.output.record, complex=keys(graph.all_complexes)),
        rules.compare_stocks.output.record,
        expand(rules.reproduce_papers.output.record, page=keys(graph.if_published)),
    output:
        RESULTS / "provenance/manifest.json",
    log:
        LOGS / "write_manifest.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        **project.job("write_manifest"),
    shell:
        project.command
