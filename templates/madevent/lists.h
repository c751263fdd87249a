c     The blocks that lists.F fills and madevent.F offers to the bridge.
c     Arrays may have room for more subprocesses than there are.
      integer subprocesses
      common/mn_subprocesses/subprocesses
      integer nqcd(lmaxconfigs)
      common/mn_nqcd/nqcd
      integer gforcebw(-max_branch:-1,lmaxconfigs)
      common/mn_forced/gforcebw
      integer idup(nexternal,maxproc,maxsproc), mothup(2,nexternal)
      integer icolup(2,nexternal,maxflow,maxsproc)
      common/mn_flavours/idup, mothup, icolup
      logical mirrorprocs(maxsproc)
      common/mn_mirrors/mirrorprocs
#ifdef HAS_GROUPED
      integer confsub(maxsproc,lmaxconfigs)
      common/mn_confsub/confsub
      integer perms(nexternal,lmaxconfigs)
      common/mn_perms/perms
#endif
      integer mapconfig(0:lmaxconfigs), this_config
      common/to_mconfigs/mapconfig, this_config
      integer iforest(2,-max_branch:-1,lmaxconfigs)
      integer tstrategy(lmaxconfigs)
      common/to_forest/iforest, tstrategy
      integer sprop(maxsproc,-max_branch:-1,lmaxconfigs)
      integer tprid(-max_branch:-1,lmaxconfigs)
      common/to_sprop/sprop, tprid
#ifdef HAS_FAKE_ID
      integer fake_id
      common/to_sprop/fake_id
#endif
