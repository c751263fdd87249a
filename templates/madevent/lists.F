c     All that MadEvent's code would include of one directory's own data.
c     `sharing.py` says how our copies of that code find it here.
c     `lists.inc` has the DATA statements of MadEvent's include files,
c     the long ones as loops. So this routine must run before all else.
      subroutine mn_fill_lists()
      implicit none
      include 'genps.inc'
      include 'maxconfigs.inc'
      include 'nexternal.inc'
      include 'maxamps.inc'
      integer i
      integer subprocesses
      common/mn_subprocesses/subprocesses
      data subprocesses/SUBPROCESSES/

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

      integer nqcd(lmaxconfigs)
      common/mn_nqcd/nqcd
      integer gforcebw(-max_branch:-1,lmaxconfigs)
      common/mn_forced/gforcebw
      integer idup(nexternal,maxproc,maxsproc), mothup(2,nexternal)
      integer icolup(2,nexternal,maxflow,maxsproc)
      common/mn_flavours/idup, mothup, icolup
      logical icolamp(maxflow,mn_listed,maxsproc)
      common/mn_colours/icolamp

      logical mirrorprocs(maxsproc)
      common/mn_mirrors/mirrorprocs
#ifdef HAS_GROUPED
      integer confsub(maxsproc,lmaxconfigs)
      common/mn_confsub/confsub
      integer perms(nexternal,lmaxconfigs)
      common/mn_perms/perms
#endif
      include 'lists.inc'
      end

      subroutine mn_props(prmass, prwidth, pow, first, last)
      implicit none
#ifdef HAS_VECTOR
      include 'vector.inc'
#endif
      include 'coupl.inc'
      double precision zero
      parameter (zero=0d0)
      integer first, last, pow(first:last,*)
      double precision prmass(first:last,*), prwidth(first:last,*)
      include 'masses.inc'
      end

      subroutine mn_masses(pmass)
      implicit none
#ifdef HAS_VECTOR
      include 'vector.inc'
#endif
      include 'coupl.inc'
      double precision zero, pmass(*)
      parameter (zero=0d0)
      include 'pmass.inc'
      end

      include 'get_color.f'
