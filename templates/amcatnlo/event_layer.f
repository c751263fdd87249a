! The part of `layer.f` that serves the events.

      logical function mn_is_biased()
      implicit none
      character*7 event_norm
      common /event_normalisation/ event_norm
      mn_is_biased = event_norm(1:4) .eq. 'bias'
      end

! Gives 1 / bias of the contribution that `pick_unweight_contr` has drawn. With a
! `flavour_bias`, this also prepares that contribution for its scale and PDF weights.
      subroutine mn_take_bias_out(inverse)
      use weight_lines, only: unwgt, iproc_picked, icontr_picked
      use extra_weights, only: wgtref
      implicit none
      double precision inverse
      wgtref = unwgt(iproc_picked, icontr_picked)
      call include_inverse_bias_wgt(inverse)
      end

      subroutine mn_asked_weights(of_scales, of_densities, for_later)
      implicit none
      include 'run.inc'
      logical of_scales, of_densities, for_later
      of_scales = do_rwgt_scale
      of_densities = do_rwgt_pdf
      for_later = store_rwgt_info
      end

! Gives the start of the Les Houches block, as `setrun` has filled it.
      subroutine mn_beams(codes, energies, sets)
      implicit none
      integer codes(2), sets(4), beam_codes(2), beam_sets(4), counts(2), numbers(100)
      double precision energies(2), beam_energies(2), results(100,3)
      common /heprup/ beam_codes, beam_energies, beam_sets, counts, results, numbers
      codes = beam_codes
      energies = beam_energies
      sets = beam_sets
      end

! Makes the particles of the event that was drawn, with the shower's masses and in the laboratory.
! A column of `codes` is: PDG, two mothers, two colours, status, helicity. One of `p` ends with the
! mass. `head` is the shower's scale, alpha and alpha_s. Only FxFx has the tag `merging_scales`.
      subroutine mn_event_particles(n, codes, p, sign, head, merging_scales)
      use mint_module
      implicit none
      include 'nexternal.inc'
      include 'run.inc'
      include 'coupl.inc'
      integer first, last
      parameter (first = 3 - nexternal, last = 2 * nexternal - 3)
      integer n, codes(7,*), all_codes(7,first:last), fold
      double precision p(0:4,*), sign, head(3), all_p(0:4,first:last), dipole_scales(first:last,first:last)
      double precision x(99), jacobian, with_emission(0:3,nexternal)
      character*(*) merging_scales
      double precision of_folds(ndimmax,max_fold), drawn_sign, p_born(0:3,nexternal-1), boost, frame(3)
      logical is_hard, unweighted
      character*1000 clustered
      common /c_vegas_x_fold/ of_folds, fold
      common /c_unwgt/ drawn_sign, unweighted
      common /pborn/ p_born
      common /parton_cms_stuff/ boost, frame
      common /SHevents/ is_hard
      common /c_ptclusstring/ clustered
      x = 0d0
      x(:ndim) = of_folds(:ndim,fold)
      jacobian = 1d0
      call generate_momenta(ndim, iconfig, jacobian, x, with_emission)
      call set_cms_stuff(merge(-100, 0, is_hard))
      call add_write_info(p_born, with_emission, boost, iconfig, is_hard, .true., ndim, x,
     &  all_codes, n, all_p, head(1), dipole_scales)
      codes(:,:n) = all_codes(:,1:n)
      p(:,:n) = all_p(:,1:n)
      sign = drawn_sign
      head(2:) = [dble(gal(1))**2, g**2] / (16 * atan(1d0))
      merging_scales = ''
      if (ickkw .eq. 3) merging_scales = clustered
      end

! Gives what the `#aMCatNLO` line says: 1 for an S event or 2 for an H event; the emitted parton,
! the emitter, their father and its colour partner; and two scales of the emission.
      subroutine mn_counterterm(pair, kind, legs, scales)
      implicit none
      include 'nFKSconfigs.inc'
      integer pair, kind, legs(4), event_kind, all_legs(fks_configs,4)
      double precision scales(2), all_scales(fks_configs,2)
      common /cto_LHE1/ event_kind, all_legs
      common /cto_LHE2/ all_scales
      kind = event_kind
      legs = all_legs(pair,:)
      scales = all_scales(pair,:)
      end

      subroutine mn_pair_legs(pair, emitted, emitter)
      implicit none
      include 'nexternal.inc'
      include 'nFKSconfigs.inc'
      include 'fks_info.inc'
      integer pair, emitted, emitter
      emitted = fks_i_d(pair)
      emitter = fks_j_d(pair)
      end

! Tells whether the drawn event has a flavour of an FKS pair. An H event has the one that was drawn,
! and an S event all that have the drawn Born.
      logical function mn_has_flavour(pair, flavour)
      use weight_lines, only: iproc_picked
      implicit none
      include 'nexternal.inc'
      include 'genps.inc'
      include 'nFKSconfigs.inc'
      integer pair, flavour, counts(fks_configs), borns
      integer to_born(maxproc,fks_configs), from_born(maxproc,fks_configs)
      logical is_hard
      common /cproc_combination/ counts, to_born, from_born, borns
      common /SHevents/ is_hard
      if (is_hard) then
        mn_has_flavour = flavour .eq. iproc_picked
      else
        mn_has_flavour = to_born(flavour,pair) .eq. to_born(from_born(iproc_picked,pair),pair)
      end if
      end

! Multiplies the densities of the first two particles in `codes`.
      double precision function mn_luminosity(codes, fractions, mu)
      implicit none
      include 'run.inc'
      integer codes(2), beam
      double precision fractions(2), mu, pdg2pdf
      mn_luminosity = 1d0
      do beam = 1, 2
        mn_luminosity = mn_luminosity
     &    * pdg2pdf(lpp(beam), merge(0, codes(beam), codes(beam) .eq. 21), -beam, fractions(beam), mu)
      end do
      end

! Gives the squares of muR and muF with another `dynamical_scale_choice`.
      subroutine mn_scales_with(choice, p, squares)
      implicit none
      include 'nexternal.inc'
      include 'run.inc'
      integer choice, usual
      double precision p(0:3,nexternal), squares(2), renormalisation, factorisation(2)
      usual = dynamical_scale_choice
      dynamical_scale_choice = choice
      call set_ren_scale(p, renormalisation)
      call set_fac_scale(p, factorisation)
      dynamical_scale_choice = usual
      squares = [renormalisation, factorisation(1)]**2
      end
