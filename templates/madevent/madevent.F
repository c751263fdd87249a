c     The thin layer that includes MadEvent's files, and so is compiled
c     with each process. state.f90 is what the bridge sees of it. The
c     macros that begin with HAS are the traits of `layout.py`.
      module mn_layer
      implicit none
      include 'genps.inc'
#ifndef HAS_VECTOR
      include 'maxconfigs.inc'
#endif
      include 'nexternal.inc'
      include 'maxamps.inc'
      include 'cluster.inc'
      include 'run.inc'
      include 'run_config.inc'
      include 'coupl.inc'
      include '../../Source/PDF/pdf.inc'
#include "lists.h"

      integer mincfig, maxcfig
      common/to_configs/mincfig, maxcfig
c     Without groups, the config whose colour flows an event may take.
      integer colour_config
      common/to_diag_number/colour_config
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
      double precision pmass(nexternal)
      common/to_mass/pmass
      double precision stot, beam_mass(2)
      common/to_stot/stot, beam_mass
      double precision amp2(maxamps), jamp2(0:maxflow)
      common/to_amps/amp2, jamp2
      integer ipsel
      common/subproc/ipsel
      logical onbw(-nexternal:0)
      common/to_bwevents/onbw
      integer jlast(2), njetstore(lmaxconfigs)
      integer iqjetstore(nexternal-2,lmaxconfigs), njets
      integer iqjets(nexternal)
      double precision q2bck(2)
      common/to_rw/jlast, njetstore, iqjetstore, njets, iqjets, q2bck

c     The transposes of ID_CL and RESMAP, for our copy of FINDMT.
      integer mn_cl(0:n_max_cg,n_max_cl,maxsproc)
      logical mn_res(n_max_cg,n_max_cl)
      common/mn_cluster_maps/mn_cl, mn_res

#ifdef HAS_LOOPS
      logical, parameter :: has_loops = .true.
#else
      logical, parameter :: has_loops = .false.
#endif

c     Makes PASSCUTS end where it would start to cluster.
      logical :: kinematics_only = .false.

      contains

c     `objects.py` writes a call for each variable that state.f90 names.
      subroutine offer_state() bind(c, name='mn_offer_state')
      call mn_fill_lists()
      include 'offers.inc'
      end subroutine

      subroutine read_cards()
     &     bind(c, name='mn_read_cards')
      integer k
      character*30 param_card_name
      common/to_param_card_name/param_card_name
      param_card_name = 'param_card.dat'
      call setrun
      call mn_read_parameters()
      call mn_masses(pmass)
c     SETCUTS wants the same cuts for all, and keeps those of the last.
      do k = subprocesses + 1, maxsproc
         idup(:, :, k) = idup(:, :, subprocesses)
      enddo
      call setcuts
      call init_good_hel()
      multi_channel = .true.
      init_mode = .false.
      imirror = 1
      iproc = 1
      end subroutine

c     Gives the bounds that PASSCUTS enforces, with -1 where there is none.
c       single  least and most pT, most rapidity, 1 for a jet, and 1
c               for a jet whose pT the merging keeps from being small,
c               1 for a heavy jet, and 1 for a neutrino
c       pairs   least and most mass, least distance, and least and most
c               pT, as (j, i), j > i
c       whole   least partonic energy, and xqcut
c       inclusive  least and most of the jets' HT, of that with heavy
c               jets, of the leading jet's pT, and of the missing pT
      subroutine read_cuts(single, pairs, whole, inclusive)
     &     bind(c, name='mn_read_cuts')
      double precision single(7,nexternal), whole(2), inclusive(2,4)
      double precision pairs(5,nexternal,nexternal)
      integer, parameter :: first = nincoming + 1
      double precision, dimension(first:nexternal) :: etmin, emin,
     &     etamax, etmax
      double precision r2min(first:nexternal,first:nexternal)
      double precision s_min(nexternal,nexternal)
      double precision emax(first:nexternal), etamin(first:nexternal)
      double precision r2max(first:nexternal,first:nexternal)
      double precision s_max(nexternal,nexternal)
      double precision ptll(nexternal,nexternal,2), inclusive_ht(2)
      common/to_cuts/etmin, emin, etamax, r2min, s_min, etmax, emax,
     &     etamin, r2max, s_max, ptll, inclusive_ht
c     Photon, lepton, heavy jet, neutrino, and two more.
      logical is_a_j(nexternal), other_kinds(nexternal,6)
      logical do_cuts(nexternal)
      common/to_specisa/is_a_j, other_kinds, do_cuts
      logical merged(nexternal), from_decay(-(nexternal+3):nexternal)
      common/to_merge_cuts/merged, from_decay
      logical durham(nexternal)
      include 'cuts.inc'
      durham = merged .and. .not. from_decay(1:)
      durham = durham .and. any(durham .and. is_a_j)
      single = -1
      single(1, first:) = etmin
      where (durham) single(1, :) = max(single(1, :), kt_durham)
      single(2, first:) = etmax
      single(3, first:) = etamax
c     A mirrored subprocess is sampled before it is mirrored.
      where (single(3, :) .ge. 0)
     &     single(3, :) = single(3, :) + abs(mirror_shift())
      single(4, :) = merge(1, 0, is_a_j)
      single(5, :) = merge(1, 0, is_a_j .and. do_cuts)
      single(6, :) = merge(1, 0, other_kinds(:, 3))
      single(7, :) = merge(1, 0, other_kinds(:, 4))
      pairs = -1
c     With the most below the least, the masses between them are cut.
      where (s_max .lt. 0 .or. s_min .le. s_max)
         pairs(1, :, :) = sqrt(max(s_min, 0d0))
         pairs(2, :, :) = sign(sqrt(abs(s_max)), s_max)
      end where
c     PASSCUTS has squared these on its first call.
      pairs(3, first:, first:) = sqrt(max(r2min, 0d0))
      pairs(4, :, :) = sqrt(max(ptll(:, :, 1), 0d0))
      pairs(5, :, :) = sign(sqrt(abs(ptll(:, :, 2))), ptll(:, :, 2))
      inclusive(:, 1) = [htjmin, htjmax]
      inclusive(:, 2) = inclusive_ht
      inclusive(:, 3) = [xptj, -1d0]
c     With another `cutuse`, one of the four leading jets has to pass.
      if (cutuse .eq. 0) inclusive(:, 3) = [max(xptj, ptj1min), ptj1max]
      inclusive(:, 4) = [misset, missetmax]
      whole = [0d0, xqcut]
#ifdef HAS_SHAT_CUT
      whole(1) = dsqrt_shat
#endif
      end subroutine

c     The rapidities of a point and of its mirror image add up to this,
c     which is twice the rapidity of x1 = x2. It is 0 without mirrors.
      double precision function mirror_shift()
     &     bind(c, name='mn_mirror_shift')
      mirror_shift = 0
      if (any(mirrorprocs(:subprocesses)))
     &     mirror_shift = log(ebeam(1) / ebeam(2))
      end function

c     Gives the index in AMP2 of a config's diagram, or 0 if it has none.
      integer function diagram_of(config, subprocess)
     &     bind(c, name='mn_diagram_of')
      integer config, subprocess
#ifdef HAS_GROUPED
      diagram_of = confsub(subprocess, config)
#else
      diagram_of = mapconfig(config)
#endif
      end function

c     Particle k of a config is particle order(k) of its group's mapping.
      subroutine find_order(config, order)
     &     bind(c, name='mn_find_order')
      integer config, order(nexternal), k
#ifdef HAS_GROUPED
      order = perms(:, mapconfig(config))
#else
      order = [(k, k = 1, nexternal)]
#endif
      end subroutine

c     Without groups, the set-up of a channel leaves its symmetry
c     factor in DSIG. Finding no such diagram resets it to 1.
      subroutine forget_symmetry_factor()
     &     bind(c, name='mn_forget_symmetry_factor')
      double precision dsig, ignored, p(0:3,nexternal)
      integer diagram
      diagram = mapconfig(mincfig)
      mapconfig(mincfig) = -1
#ifndef HAS_GROUPED
      ignored = dsig(p, 0d0, 1)
#endif
      mapconfig(mincfig) = diagram
      end subroutine

      subroutine set_coupling(p, strong)
     &     bind(c, name='mn_set_coupling')
      double precision p(0:3,nexternal), strong
      g = strong
      coupling_momenta(:, 1:nexternal) = p
#ifdef HAS_VECTOR
      call update_as_param(1)
#else
      call update_as_param()
#endif
      end subroutine

c     Applies the kinematic cuts, which hold for every config. Windows on
c     resonances are skipped, as they are once CUTSPASSED is set.
      logical function passes_cuts(p)
     &     bind(c, name='mn_passes_cuts')
      double precision p(0:3,nexternal)
      logical passcuts
      cutsdone = .false.
      cutspassed = .true.
#ifdef HAS_VECTOR
      passes_cuts = passcuts(p, 1)
#else
      kinematics_only = .true.
      passes_cuts = passcuts(p)
      kinematics_only = .false.
c     Only a failure in the clustering takes CUTSDONE back.
      passes_cuts = passes_cuts .or. .not. cutsdone
#endif
      end function

c     Applies the cuts, then clusters and sets the scales and couplings
c     of this_config, in whose windows the point must lie.
c
c     MadEvent counts a config's jets on its first point, and holds all
c     clusterings to that. With `jets` = -1, it counts them on this one.
      logical function sets_scales(p, jets)
     &     bind(c, name='mn_sets_scales')
      double precision p(0:3,nexternal)
      integer jets
      double precision weight, squares(2)
      logical passcuts
c     MadEvent sets these flags for one config and never clears them.
      onbw = .false.
      isbw = .false.
      igraphs(0:1) = 0
      njetstore(this_config) = jets
#ifdef HAS_VECTOR
      sets_scales = passes_cuts(p)
      weight = 1
      if (sets_scales) call update_scale_coupling_vec(p, weight, squares, 1)
      sets_scales = sets_scales .and. weight .ne. 0
#else
      cutsdone = .false.
      cutspassed = .true.
      sets_scales = passcuts(p)
#endif
      jets = njetstore(this_config)
      end function

c     Gives the weight of this_config, iproc and imirror at the scales that
c     are set; with mode 4, the parton luminosity alone. `p` is in the
c     order of the group's mapping and not yet mirrored.
      double precision function subprocess_weight(p, mode)
     &     bind(c, name='mn_subprocess_weight')
      double precision p(0:3,nexternal), dsig, dsigproc, x(2), rapidity
      integer mode, symconf(0:lmaxconfigs)
      cutsdone = .true.
      cutspassed = .true.
#ifdef HAS_GROUPED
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

c     Tells whether the channel weights come from the squared diagrams.
      logical function weighs_amplitudes()
     &     bind(c, name='mn_weighs_amplitudes')
#ifdef HAS_GROUPED
      weighs_amplitudes = sde_strat .eq. 1
#else
      weighs_amplitudes = .true.
#endif
      end function

c     Turns the squared diagrams of iproc into channel weights, as SMATRIX
c     does. Only the cheap stage relies on this.
      subroutine apply_channel_cuts(p, weights)
     &     bind(c, name='mn_apply_channel_cuts')
      double precision p(0:3,nexternal), weights(maxamps)
#ifdef HAS_GROUPED
      double precision get_channel_cut
      integer config, k
      if (sde_strat .eq. 1 .and. tmin_for_channel .eq. -1) return
      do config = 1, mapconfig(0)
         k = confsub(iproc, config)
         if (k .eq. 0) cycle
         if (sde_strat .ne. 1) weights(k) = 1
         weights(k) = weights(k) * get_channel_cut(p, config)
      enddo
#endif
      end subroutine

c     Hands a helicity and the colour-flow weights to the event writer.
      subroutine offer_to_writer(helicity, flows)
     &     bind(c, name='mn_offer_to_writer')
      integer helicity(nexternal), k
      double precision flows(0:maxflow)
#ifndef HAS_VECTOR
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

      subroutine mn_read_parameters()
      implicit none
      character*30 :: ignored = 'param_card.dat'
      call setpara(ignored)
      end

c     Sets the couplings of an event with this scale and strong coupling.
      subroutine mn_set_scale(scale, alphas)
      implicit none
      double precision scale, alphas
#ifdef HAS_VECTOR
      call update_as_param2(scale**2, alphas, 1)
#else
      call update_as_param2(scale**2, alphas)
#endif
      end

c     Our copy of DSIGPROC calls this where it mirrors a point.
      subroutine mn_mirror_rapidity(rapidity)
      use mn_layer, only: mirror_shift
      implicit none
      double precision rapidity
      rapidity = mirror_shift() - rapidity
      end

c     Replaces MadEvent's unweighting: an event is written on request.
#ifdef HAS_VECTOR
      subroutine unwgt(px, wgt, numproc, ihel, icol, ivec)
#else
      subroutine unwgt(px, wgt, numproc)
#endif
      use mn_layer, only: nexternal, maxevents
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
#ifdef HAS_VECTOR
      call write_leshouche(p, wgt, numproc, .true., ihel, icol, ivec)
#else
      call write_leshouche(p, wgt, numproc, .true.)
#endif
      end

#ifndef HAS_VECTOR
c     Our copy of PASSCUTS calls this in place of SETCLSCALES.
      logical function mn_scales(p, keep)
      use mn_layer, only: kinematics_only
      implicit none
      double precision p(*)
      logical keep, setclscales
      mn_scales = .false.
      if (.not. kinematics_only) mn_scales = setclscales(p, keep)
      end
#endif
