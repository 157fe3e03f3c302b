rule compile_kernel:
    """Compile the numerical core once, into a cache that all jobs share."""
    output:
        project.compiled,
    log:
        project.log("compile_kernel"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        job=project.job("compile_kernel"),
    script:
        SCRIPT


rule assess_stock:
    """From a stock's raw files to its result tables."""
    input:
        project.own_inputs("assess_stock"),
        ancient(project.compiled),
    output:
        project.stock_tables("{key}"),
    log:
        project.log("assess_stock", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.stocks),
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=project.memory_mb("assess_stock"),
        runtime=20,
    params:
        job=project.job("assess_stock"),
    script:
        SCRIPT


rule fit_complex:
    """Fit a complex's multispecies models."""
    input:
        project.own_inputs("fit_complex"),
        ancient(project.compiled),
    output:
        project.complex_tables("{key}"),
    log:
        project.log("fit_complex", "{key}"),
    wildcard_constraints:
        key=one_of(project.config.complexes),
    group:
        "complex"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=project.memory_mb("fit_complex"),
        runtime=30,
    params:
        job=project.job("fit_complex"),
    script:
        SCRIPT


rule tables:
    """Every result table, with no report."""
    input:
        project.all_tables(),
