! The only file of ours that includes aMC@NLO's fixed-form headers and common blocks.

      subroutine mn_sizes(particles, real_emissions, orders)
      implicit none
      include 'nexternal.inc'
      include 'nFKSconfigs.inc'
      include 'orders.inc'
      integer particles, real_emissions, orders
      particles = nexternal
      real_emissions = fks_configs
      orders = amp_split_size
      end

! The most flavours that share one matrix element.
      integer function mn_flavour_count()
      implicit none
      include 'nexternal.inc'
      include 'genps.inc'
      mn_flavour_count = maxproc
      end

! `iconfig` is a Born diagram's place in a list, and not its number.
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
      logical function mn_first_point(emission, x)
      use mint_module
      implicit none
      include 'nexternal.inc'
      integer emission, repeat
      double precision x(99), p(0:3,nexternal), jacobian, square
      double precision p_born(0:3,nexternal-1)
      common /pborn/ p_born
      logical calculated
      common /ccalculatedBorn/ calculated
      call update_fks_dir(emission)
      new_point = .true.
      jacobian = 1d0
      call generate_momenta(ndim, iconfig, jacobian, x, p)
      mn_first_point = p(0,1) .gt. 0d0 .and. p_born(0,1) .gt. 0d0
      if (.not. mn_first_point) return
      do repeat = 1, 2
        calculated = .false.
        call sborn(p_born, square)
        call smatrix_real(p, square)
      end do
      end

      logical function mn_is_biased()
      implicit none
      character*7 event_norm
      common /event_normalisation/ event_norm
      mn_is_biased = event_norm(1:4) .eq. 'bias'
      end

! Writes the event of the contribution that `pick_unweight_contr` has drawn, with the weight +-1.
      subroutine mn_write_event(emission, unit)
      use mint_module
      use extra_weights
      implicit none
      integer emission, unit, fold
      double precision x(ndimmax,max_fold)
      common /c_vegas_x_fold/ x, fold
      call update_fks_dir(emission)
      if (doreweight) call fill_rwgt_lines
      call finalize_event(x(1,fold), 1d0, unit, .true.)
      end

! Draws the S or H contribution and the flavours that would be written, and returns its sign.
      double precision function mn_pick(emission)
      use mint_module
      implicit none
      integer emission, fold
      double precision x(ndimmax,max_fold), sign
      logical unweighted
      common /c_vegas_x_fold/ x, fold
      common /c_unwgt/ sign, unweighted
      unweighted = .true.
      call pick_unweight_contr(emission, fold)
      mn_pick = sign
      end

! The head of an event file, for one event of weight 1.
      subroutine mn_write_header(unit)
      implicit none
      integer unit, file, events
      double precision signed, absolute, error
      common /to_write_header_init/ signed, absolute, error, file, events
      signed = 1d0
      absolute = 1d0
      error = 0d0
      file = unit
      events = 1
      call write_header_init
      end
