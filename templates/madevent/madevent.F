c     MadEvent's state and entry points under one roof. Everything that
c     differs between its layouts is here:
c       GROUPED  several subprocesses and mirrored beams in a directory
c       VECTOR   the calling conventions of MG5 3.6 and later
      module madevent
      implicit none
      include 'genps.inc'
#ifndef VECTOR
      include 'maxconfigs.inc'
#endif
      include 'nexternal.inc'
      include 'maxamps.inc'
      include 'cluster.inc'
      include 'run.inc'
      include 'run_config.inc'
      include 'coupl.inc'
      include '../../Source/PDF/pdf.inc'

      integer nqcd(lmaxconfigs)
      include 'config_nqcd.inc'
      integer gforcebw(-max_branch:-1,lmaxconfigs)
      include 'decayBW.inc'
      integer, private :: i
#ifdef GROUPED
      integer confsub(maxsproc,lmaxconfigs)
      include 'config_subproc_map.inc'
      integer perms(nexternal,lmaxconfigs)
      include 'symperms.inc'
      logical mirrorprocs(maxsproc)
      include 'mirrorprocs.inc'
#else
      logical :: mirrorprocs(1) = .false.
#endif

      integer mapconfig(0:lmaxconfigs), this_config
      common/to_mconfigs/mapconfig, this_config
      integer mincfig, maxcfig
      common/to_configs/mincfig, maxcfig
      integer iforest(2,-max_branch:-1,lmaxconfigs)
      integer tstrategy(lmaxconfigs)
      common/to_forest/iforest, tstrategy
      integer lbw(0:nexternal)
      common/to_bw/lbw
      double precision spole(maxinvar), swidth(maxinvar), bwjac
      common/to_brietwigner/spole, swidth, bwjac
      double precision cm_rap
      logical set_cm_rap
      common/to_cm_rap/set_cm_rap, cm_rap
      double precision omx_ee(2)
      common/to_ee_omx1/omx_ee
      logical cutsdone, cutspassed
      common/to_cutsdone/cutsdone, cutspassed
      integer imirror, iproc
      common/to_mirror/imirror, iproc
      integer isum_hel
      logical multi_channel
      common/to_matrix/isum_hel, multi_channel
      logical init_mode
      common/to_determine_zero_hel/init_mode
      integer ngroup
      common/to_group/ngroup
      double precision bias_weight
      logical impact_xsec, requires_full_event_info
      common/bias/bias_weight, impact_xsec, requires_full_event_info
      double precision coupling_momenta(0:3,max_particles)
      common/momenta_pp/coupling_momenta

      contains

      subroutine read_cards()
      double precision zero
      parameter (zero=0d0)
      double precision pmass(nexternal)
      common/to_mass/pmass
      character*30 param_card_name
      common/to_param_card_name/param_card_name
      param_card_name = 'param_card.dat'
      call setrun
      call setpara(param_card_name)
      include 'pmass.inc'
      call setcuts
      call init_good_hel()
      multi_channel = .true.
      init_mode = .false.
      imirror = 1
      iproc = 1
      end subroutine

      subroutine read_propagators(prmass, prwidth)
      double precision zero
      parameter (zero=0d0)
      double precision prmass(-nexternal:0,lmaxconfigs)
      double precision prwidth(-nexternal:0,lmaxconfigs)
      integer pow(-nexternal:0,lmaxconfigs)
      prmass = 0
      prwidth = 0
      include 'props.inc'
      end subroutine

c     The index in AMP2 of a config's diagram, or 0 if it has none.
      integer function diagram_of(config, subprocess)
      integer config, subprocess
#ifdef GROUPED
      diagram_of = confsub(subprocess, config)
#else
      diagram_of = mapconfig(config)
#endif
      end function

c     Particle k of a config is particle order(k) of its group's mapping.
      function order_of(config) result(order)
      integer config, order(nexternal), k
#ifdef GROUPED
      order = perms(:, mapconfig(config))
#else
      order = [(k, k = 1, nexternal)]
#endif
      end function

c     Without groups, the set-up of a channel leaves its symmetry
c     factor in DSIG. Finding no such diagram resets it to 1.
      subroutine forget_symmetry_factor()
      double precision dsig, ignored, p(0:3,nexternal)
      integer diagram
      diagram = mapconfig(mincfig)
      mapconfig(mincfig) = -1
#ifndef GROUPED
      ignored = dsig(p, 0d0, 1)
#endif
      mapconfig(mincfig) = diagram
      end subroutine

      subroutine set_coupling(p, strong)
      double precision p(0:3,nexternal), strong
      g = strong
      coupling_momenta(:, 1:nexternal) = p
#ifdef VECTOR
      all_g(1) = strong
      call update_as_param(1)
#else
      call update_as_param()
#endif
      end subroutine

c     Applies the cuts, then sets the scales and couplings of
c     this_config. `cuts` tells of the kinematic cuts, which hold for
c     every config, and `scales` of the clustering as well. Windows on
c     resonances are skipped, as they are once CUTSPASSED is set.
      subroutine apply_cuts(p, cuts, scales)
      double precision p(0:3,nexternal)
      logical cuts, scales, passcuts, setclscales
      cutsdone = .false.
      cutspassed = .true.
#ifdef VECTOR
      cuts = passcuts(p, 1)
      scales = cuts
      if (cuts) scales = setclscales(p, .false., 1)
      if (scales) call set_coupling(p, g)
#else
      scales = passcuts(p)
      cuts = scales .or. .not. cutsdone
#endif
      end subroutine

c     The weight of this_config, iproc and imirror at the scales that
c     are set; with mode 4, the parton luminosity alone. `p` is in the
c     order of the group's mapping and not yet mirrored.
      double precision function subprocess_weight(p, mode)
      double precision p(0:3,nexternal), dsig, dsigproc, x(2), rapidity
      integer mode, symconf(0:lmaxconfigs)
      cutsdone = .true.
      cutspassed = .true.
#ifdef GROUPED
      x = xbk
      rapidity = cm_rap
      symconf(0:1) = [1, this_config]
      subprocess_weight =
     &     dsigproc(p, 1, iproc, imirror, symconf, confsub, 1d0, mode)
      xbk = x
      cm_rap = rapidity
#else
      subprocess_weight = dsig(p, 1d0, mode)
#endif
      end function

c     Hands a helicity and the colour-flow weights to the event writer.
      subroutine offer_to_writer(helicity, flows)
      integer helicity(nexternal), k
      double precision flows(0:maxflow)
#ifndef VECTOR
      double precision amp2(maxamps), jamp2(0:maxflow)
      common/to_amps/amp2, jamp2
      character*101 hel_buff
      common/to_helicity/hel_buff
      jamp2 = flows
      hel_buff = ' '
      do k = 1, nexternal
         if (helicity(k) .lt. 0) hel_buff(5*k-1:5*k-1) = '-'
         hel_buff(5*k:5*k) = achar(iachar('0') + abs(helicity(k)))
      enddo
#endif
      end subroutine
      end module

c     Replaces MadEvent's unweighting: an event is written on request.
#ifdef VECTOR
      subroutine unwgt(px, wgt, numproc, ihel, icol, ivec)
#else
      subroutine unwgt(px, wgt, numproc)
#endif
      use madevent, only: nexternal, maxevents
      implicit none
      double precision px(0:3,nexternal), p(0:3,nexternal), wgt
      integer numproc, ihel, icol, ivec
      double precision twgt, maxwgt, swgt(maxevents)
      integer lun, nw, itmin
      common/to_unwgt/twgt, maxwgt, swgt, lun, nw, itmin
      logical mn_writing
      if (.not. mn_writing()) return
      p = px
      nw = 0
#ifdef VECTOR
      call write_leshouche(p, wgt, numproc, .true., ihel, icol, ivec)
#else
      call write_leshouche(p, wgt, numproc, .true.)
#endif
      end
