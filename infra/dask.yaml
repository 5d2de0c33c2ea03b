# Settings for every Dask worker that runs paleocloud; point DASK_CONFIG at this file.
# It must be a file: Dask lower-cases the keys of DASK_* variables, and glibc's names are upper case.
distributed:
  worker:
    # Realisations live outside Dask's accounts, and spilling cannot free them: a paused worker
    # would wait for ever. The memory needed is checked before the work starts.
    memory:
      pause: false
      spill: false
      target: false
    profile:
      enabled: false
  nanny:
    pre-spawn-environ:
      # With Dask's usual setting glibc maps and unmaps every NumPy temporary.
      MALLOC_TRIM_THRESHOLD_: 134217728
      MALLOC_MMAP_THRESHOLD_: 33554432
      OMP_NUM_THREADS: 1
      MKL_NUM_THREADS: 1
      OPENBLAS_NUM_THREADS: 1
