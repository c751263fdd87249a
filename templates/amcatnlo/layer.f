! With `event_layer.f`, the only file of ours that includes aMC@NLO's fixed-form headers.

      subroutine mn_sizes(particles, pairs, orders)
      implicit none
      include 'nexternal.inc'
      include 'nFKSconfigs.inc'
      include 'orders.inc'
      integer particles, pairs, orders
      particles = nexternal
      pairs = fks_configs
      orders = amp_split_size
      end

! Gives the most flavours that share one matrix element.
      integer function mn_flavour_count()
      implicit none
      include 'nexternal.inc'
      include 'genps.inc'
      mn_flavour_count = maxproc
      end

! Lists the sectors, which are groups of FKS pairs: the first pair of each, and its Born emitter.
      subroutine mn_sectors(sectors, first_pairs, emitters)
      implicit none
      include 'nexternal.inc'
      include 'nFKSconfigs.inc'
      include 'fks_info.inc'
      integer sectors, first_pairs(fks_configs), emitters(fks_configs)
      integer map(0:fks_configs,0:fks_configs), summing
      call setup_proc_map(summing, map, 0)
      sectors = map(0,0)
      first_pairs(:sectors) = map(1:sectors,1)
      emitters(:sectors) = fks_j_d(first_pairs(:sectors))
      end

      subroutine mn_born_process(codes, masses, beams, s)
      implicit none
      include 'nexternal.inc'
      include 'born_maxamps.inc'
      include 'run.inc'
      integer codes(nexternal-1), beams(2), i
      double precision masses(nexternal-1), s, get_mass_from_id
      integer idup(nexternal-1,maxproc), mothup(2,nexternal-1,maxproc), icolup(2,nexternal-1,maxflow)
      include 'born_leshouche.inc'
      codes = idup(:,1)
      masses = [(abs(get_mass_from_id(codes(i))), i = 1, nexternal-1)]
      beams = lpp
      s = 4 * ebeam(1) * ebeam(2)
      end

! Gives the least pT of a jet, a lepton and a photon, and the least mass of two leptons: of any
! flavours, and of the same.
      subroutine mn_cuts(jet_pt, lepton_pt, photon_pt, lepton_masses)
      implicit none
      include 'cuts.inc'
      double precision jet_pt, lepton_pt, photon_pt, lepton_masses(2)
      jet_pt = ptj
      lepton_pt = ptl
      photon_pt = merge(0d0, ptgmin, gamma_is_j)
      lepton_masses = [mll, mll_sf]
      end

! Gives the cuts of `pt_min_pdg` and `mxx_min_pdg` on the Born's final particles. Of two, the
! earlier is the first index.
      subroutine mn_cuts_by_code(least_pt, least_mass)
      implicit none
      include 'nexternal.inc'
      double precision least_pt(3:nexternal-1), least_mass(3:nexternal-1,3:nexternal-1)
      double precision pt_bounds(3:nexternal-1,2), masses(3:nexternal-1,3:nexternal-1)
      common /to_cuts/ pt_bounds, masses
      least_pt = pt_bounds(:,1)
      least_mass = masses
      end

      logical function mn_is_jet(code)
      implicit none
      include 'cuts.inc'
      integer code
      mn_is_jet = abs(code) .le. maxjetflavor .or. code .eq. 21
      end

! Describes the propagator `line` of the Born diagram at `place`.
      subroutine mn_line(place, line, mass, width, daughters, code)
      implicit none
      include 'nexternal.inc'
      include 'genps.inc'
      include 'nFKSconfigs.inc'
      integer place, line, daughters(2), code
      double precision mass, width
      double precision masses(-nexternal:0,lmaxconfigs,0:fks_configs)
      double precision widths(-nexternal:0,lmaxconfigs,0:fks_configs)
      integer forest(2,-max_branch:-1,lmaxconfigs,0:fks_configs)
      integer s_codes(-max_branch:-1,lmaxconfigs,0:fks_configs)
      integer t_codes(-max_branch:-1,lmaxconfigs,0:fks_configs), numbers(0:lmaxconfigs,0:fks_configs)
      common /c_configurations/ masses, widths, forest, s_codes, t_codes, numbers
      mass = masses(line,place,0)
      width = widths(line,place,0)
      daughters = forest(:,line,place,0)
      code = s_codes(line,place,0)
      end

! Finds a Born diagram's place in the list of configs. `iconfig` is that, and not its number.
      integer function mn_place_of(diagram)
      implicit none
      include 'nexternal.inc'
      include 'born_conf.inc'
      integer diagram
      do mn_place_of = 1, mapconfig(0)
        if (mapconfig(mn_place_of) .eq. diagram) return
      end do
      stop 'channels.txt names a diagram that born_conf.inc lacks.'
      end

! The Born and real matrix elements find their helicities at their first point, and the
! mappings their bounds. `x` is that point, whatever the cuts say of it.
! `keeps_resonance` is set if MadFKS maps the emission around the mass of a resonance.
      logical function mn_first_point(pair, x, keeps_resonance)
      use mint_module
      implicit none
      include 'nexternal.inc'
      include 'run.inc'
      integer pair, repeat, resonance, sibling
      logical keeps_resonance, radiates, chains(-nexternal:nexternal,2)
      common /c_granny_res/ resonance, sibling, radiates, chains
      double precision x(99), p(0:3,nexternal), jacobian, square
      double precision p_born(0:3,nexternal-1)
      common /pborn/ p_born
      logical calculated
      common /ccalculatedBorn/ calculated
      call update_fks_dir(pair)
      new_point = .true.
      jacobian = 1d0
      call generate_momenta(ndim, iconfig, jacobian, x, p)
      if (radiates .and. shower_mc(1:7) .ne. 'PYTHIA8') keeps_resonance = .true.
      mn_first_point = p(0,1) .gt. 0d0 .and. p_born(0,1) .gt. 0d0
      if (.not. mn_first_point) return
      do repeat = 1, 2
        calculated = .false.
        call sborn(p_born, square)
        call smatrix_real(p, square)
      end do
      end

! Gives the Born point that MadFKS makes of `x`. Its first energy is negative if there is none.
      subroutine mn_born_of(pair, unit, born, fractions)
      use mint_module
      implicit none
      include 'nexternal.inc'
      integer pair
      double precision unit(ndimmax), born(0:3,nexternal-1), fractions(2)
      double precision x(99), p(0:3,nexternal), jacobian, p_born(0:3,nexternal-1)
      double precision of_event(2), of_counterevents(2,-2:2)
      common /pborn/ p_born
      common /cbjorkenx/ of_event, of_counterevents
      logical only_born
      common /cnbody/ only_born
      only_born = .true.
      call update_fks_dir(pair)
      x = 0d0
      x(:ndim) = unit(:ndim)
! Every Born point can have this emission.
      x(ndim-2:ndim) = 1d-2
      jacobian = 1d0
      call generate_momenta(ndim, iconfig, jacobian, x, p)
      born = p_born
      fractions = of_counterevents(:,0)
      end

      subroutine mn_keep_couplings
      implicit none
      include 'coupl.inc'
      double precision kept(2)
      common /mn_kept_couplings/ kept
      kept = [g, mu_r]
      end

! Gives the squares of some Born diagrams, with the couplings that were kept.
      subroutine mn_diagram_squares(pair, p, diagrams, count, squares)
      implicit none
      include 'nexternal.inc'
      include 'genps.inc'
      include 'coupl.inc'
      integer pair, count, diagrams(count)
      double precision p(0:3,nexternal-1), squares(count), whole, kept(2)
      double precision by_diagram(ngraphs), by_colour(0:ncolor)
      common /to_amps/ by_diagram, by_colour
      common /mn_kept_couplings/ kept
      logical calculated
      common /ccalculatedBorn/ calculated
      call update_fks_dir(pair)
      g = kept(1)
      mu_r = kept(2)
      call update_as_param()
      calculated = .false.
      call sborn(p, whole)
      squares = by_diagram(diagrams)
      end

! An event's `#aMCatNLO` line has the partner and the scale of its counterterm. Where there is
! none, stock leaves those of an earlier point, and we write 0.
      subroutine mn_forget_counterterms
      implicit none
      include 'nexternal.inc'
      include 'nFKSconfigs.inc'
      include 'fks_info.inc'
      integer kind, emitted(fks_configs), emitter(fks_configs), father(fks_configs), partner(fks_configs)
      double precision scales(fks_configs,2)
      common /cto_LHE1/ kind, emitted, emitter, father, partner
      common /cto_LHE2/ scales
      emitted = fks_i_d
      emitter = fks_j_d
      father = min(emitted, emitter)
      partner = 0
      scales = 0d0
      end

! Draws the S or H contribution and the flavours that would be written, and returns its sign.
      double precision function mn_pick(pair)
      use mint_module
      implicit none
      integer pair, fold
      double precision x(ndimmax,max_fold), sign
      logical unweighted
      common /c_vegas_x_fold/ x, fold
      common /c_unwgt/ sign, unweighted
      unweighted = .true.
      call pick_unweight_contr(pair, fold)
      mn_pick = sign
      end

      include 'event_layer.f'
