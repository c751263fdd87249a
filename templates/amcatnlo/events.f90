! From a record to the text of its event, as aMC@NLO has it after all its steps, but of weight +-1.
module events
  use columns
  use streams, only: folds
  use points
  use contributions, only: put_contributions
  use variations
  implicit none
  private
  public :: open_events

  ! What the `#aMCatNLO` line says of the tags that follow: `<rwgt>`, or `<mgrwgt>` as well.
  integer, parameter :: no_tags = 0, weight_tags = 9, contribution_tags = -9

  integer :: process_number
  logical :: stores_contributions, wants_weights = .true.

  integer, external :: mn_flavour_count
  logical, external :: mn_is_biased

contains

  ! `amcatnlo/streams.py` writes the file.
  subroutine open_events()
    integer :: unit, tags
    open (newunit=unit, file='event_numbers.dat', status='old', action='read')
    read (unit, *) process_number, tags
    allocate (order_tags(tags))
    read (unit, *) order_tags
    close (unit)
    call mn_asked_weights(varies_scales, varies_densities, stores_contributions)
  end subroutine

  subroutine process_use_weights(wanted) bind(c)
    integer(c_int), value :: wanted
    wants_weights = wanted /= 0
  end subroutine

  ! No point is an estimate. But the bias of an event is found only here, for the candidates.
  subroutine process_refine(record, value, bias) bind(c)
    real(c_double), intent(inout) :: record(record_size), value, bias
    real(dp) :: inverse
    if (.not. mn_is_biased()) return
    call repeat_point(record)
    call mn_take_bias_out(inverse)
    bias = 1 / inverse
  end subroutine

  integer(c_int) function process_event_limit() bind(c)
    ! The bytes of a weight and of a contribution's line, and the most kinds of contribution.
    real(dp), parameter :: weight = 50, line = 400, kinds = 40
    real(dp) :: bytes
    bytes = 4096 + 512 * particles + weight * weight_limit()
    if (stores_contributions) then
      bytes = bytes + line * kinds * orders * pairs * product(folds) * (mn_flavour_count() + particles)
    end if
    process_event_limit = int(min(2.0_dp**29, bytes))
  end function

  subroutine process_event(record) bind(c)
    real(c_double), intent(in) :: record(record_size)
    real(dp) :: inverse
    character(1000) :: merging_scales
    integer :: tags
    call repeat_point(record)
    call update_fks_dir(picked_pair)
    if (mn_is_biased()) call mn_take_bias_out(inverse)
    tags = no_tags
    if (wants_weights .and. (varies_scales .or. varies_densities)) tags = weight_tags
    if (wants_weights .and. stores_contributions) tags = contribution_tags
    call put_start_tag()
    call put_event_particles(merging_scales)
    call put_matching(tags)
    if (tags == contribution_tags) call put_contributions()
    if (tags /= no_tags) call put_weights()
    if (merging_scales /= '') call put_line(merging_scales)
    call put_line('  </event>')
  end subroutine

  ! With FxFx, the shower needs the number of the Born's partons, at one of the two orders.
  subroutine put_start_tag()
    integer :: attributes, at_nlo, at_lo
    common /event_attributes/ attributes, at_nlo, at_lo
    call put('  <event')
    if (attributes > 0) then
      call put(" npLO='")
      call put_integers([at_lo], 1)
      call put(" ' npNLO='")
      call put_integers([at_nlo], 1)
      call put(" '")
    end if
    call put_line('>')
  end subroutine

  ! The weight has the columns of leading order, where it is filled in later.
  subroutine put_event_particles(merging_scales)
    character(*), intent(out) :: merging_scales
    integer :: n, codes(7, 2 * particles), k
    real(dp) :: p(0:4, 2 * particles), sign, scale_and_couplings(3)
    call mn_event_particles(n, codes, p, sign, scale_and_couplings, merging_scales)
    if (process_number > 999999) stop 'The process number has over 6 digits. Choose a smaller one after the @.'
    call put_integer(n, 2)
    call put_integers([process_number], 6)
    call put(merge(' +1.0000000e+00', ' -1.0000000e+00', sign > 0))
    call put_reals(scale_and_couplings, 'E', 14, 8)
    call end_line()
    do k = 1, n
      call put_integers(codes(1:1, k), 8)
      call put_integers(codes(6:6, k), 2)
      call put_integers(codes(2:5, k), 4)
      call put_reals(p([1, 2, 3, 0, 4], k), 'E', 24, 17)
      call put_reals([0.0_dp, real(codes(7, k), dp)], 'E', 10, 4)
      call end_line()
    end do
  end subroutine

  subroutine put_matching(tags)
    integer, intent(in) :: tags
    integer :: kind, legs(4)
    real(dp) :: scales(2)
    call mn_counterterm(picked_pair, kind, legs, scales)
    call put('#aMCatNLO')
    call put_integers([kind], 1)
    call put_integers(legs, 2)
    call put_reals(scales, 'E', 14, 8)
    call put_integers([tags, merge(0, particles, tags == no_tags), 0], 2)
    call put_reals(spread(0.0_dp, 1, 5), 'E', 14, 8)
    call end_line()
  end subroutine

  ! Writes the tags that follow the cards in the header; the scales are those of the last point.
  ! A last line has the run card's `event_norm`, and the eight numbers of `<init>` for the beams.
  subroutine process_header() bind(c)
    integer, parameter :: with_mass(9) = [1, 2, 3, 4, 5, 11, 13, 15, 21]
    character(4), parameter :: scale_names(4) = ['muR ', 'muF1', 'muF2', 'QES ']
    character(80) :: scale_texts(4)
    common /cscales_id_string/ scale_texts
    real(dp) :: shower_masses(-16:21), energies(2)
    common /cmcmass/ shower_masses
    character(7) :: event_norm
    common /event_normalisation/ event_norm
    integer :: beams(2), sets(4), k
    call put_line('  <scalesfunctionalform>')
    do k = 1, size(scale_names)
      call put_line('    '//scale_names(k)//' '//scale_texts(k))
    end do
    call put_line('  </scalesfunctionalform>')
    call put_line('  <MonteCarloMasses>')
    do k = 1, size(with_mass)
      call put_integer(with_mass(k), 8)
      call put('  ')
      call put_reals([shower_masses(with_mass(k))], 'E', 12, 6)
      call end_line()
    end do
    call put_line('  </MonteCarloMasses>')
    call put_weight_names()
    call mn_beams(beams, energies, sets)
    call put(event_norm)
    call put_integers(beams, 1)
    call put_reals(energies, 'E', 24, 17)
    call put_integers(sets, 1)
    call end_line()
  end subroutine
end module
