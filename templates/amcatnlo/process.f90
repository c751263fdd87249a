! aMC@NLO's integrand behind the C interface. A channel is a mapping of the Born and a sector.
!
! MadFKS's own mappings each have their diagram's share of the integrand, so their prior is 1 or 0.
! Collider channels share the whole of a sector, by their usual prior.
module process
  use services
  use streams
  use points
  use beams, only: collision, density
  use collider
  use emissions
  use lorentz, only: kallen
  use facts, only: needs_own_mapping
  use borns, only: keeping
  use events, only: open_events
  use mint_module, only: ifold, virtual_fraction
  implicit none
  private

  ! As in interface.h.
  integer, parameter :: by_collider = 1, beyond_bounds = 3, unstable_point = 2
  ! BinothLHA sums the helicities and checks the poles in its first calls.
  integer, parameter :: first_loops = 3, most_tries = 5000

  logical :: in_collider = .false., looks_beyond = .false., loop_is_ready = .false.
  ! The momentum fractions of the beams, as the collider channels set and read them.
  real(dp), target :: fractions(2)

  character(4) :: abbreviation
  common /to_abrv/ abbreviation

  ! Our copy of BinothLHA.f sets this where MadLoop has no stable result.
  logical :: loop_was_given_up
  common /mn_unstable_loop/ loop_was_given_up

  integer, external :: mn_place_of
  logical, external :: mn_first_point

contains

  subroutine process_open(shape) bind(c)
    use FKSParams, only: use_poly_virtual
    type(process_shape), intent(out) :: shape
    call mn_start
    call fill_MC_mshell
    use_poly_virtual = .false.
    virtual_fraction = 1
    call mn_sizes(particles, pairs, orders)
    allocate (first_pairs(pairs), emitters(pairs))
    call mn_sectors(sectors, first_pairs, emitters)
    born_legs = particles - 1
    allocate (born_codes(born_legs), born_masses(born_legs))
    call mn_born_process(born_codes, born_masses, lpp, collider_s)
    call size_records()
    call open_events()
    ! There are no channels until a stream names its diagrams.
    nchans = 0
    shape = process_shape(ndim, particles, 2, 0, 1, record_size, 1)
  end subroutine

  ! Later calls must keep the diagrams.
  subroutine process_use_stream(numbers, shape) bind(c)
    real(c_double), intent(in) :: numbers(*)
    type(process_shape), intent(inout) :: shape
    integer :: k
    call read_stream(numbers, ndim - radiation, orders)
    abbreviation = abbreviations(terms)
    ifold(ndim - radiation + 1:ndim) = folds
    nchans = size(diagrams)
    iconfigs(:nchans) = [(mn_place_of(diagrams(k)), k=1, nchans)]
    call process_use_sampler(0, shape)
    if (.not. keeping) call settle()
    if (terms == virtual .and. .not. loop_is_ready) call settle_loop()
  end subroutine

  ! aMC@NLO decides some things at its first points. These are always the same ones.
  subroutine settle()
    real(dp) :: x(99)
    integer :: pair, try, k
    call use_sequence(1_c_int64_t)
    do ichan = 1, nchans
      iconfig = iconfigs(ichan)
      do pair = 1, pairs
        do try = 1, most_tries
          x = 0
          x(:ndim) = [(0.2_dp + 0.6_dp * random(), k=1, ndim)]
          if (mn_first_point(pair, x, needs_own_mapping)) exit
        end do
      end do
    end do
    call mn_keep_couplings
    keeping = .true.
  end subroutine

  subroutine settle_loop()
    real(dp) :: record(record_size)
    type(record_head) :: head
    integer :: try, found, k
    found = 0
    do try = 1, most_tries * nchans
      call use_sequence(int(try, c_int64_t))
      call start_record([(0.05_dp + 0.9_dp * random(), k=1, ndim)], mod(try - 1, nchans) + 1, record)
      call weigh(record)
      head = head_of(record)
      if (head%value /= 0) found = found + 1
      if (found == first_loops) exit
    end do
    loop_is_ready = .true.
  end subroutine

  subroutine process_use_collider(spec, shape) bind(c)
    real(c_double), intent(in) :: spec(*)
    type(process_shape), intent(inout) :: shape
    ! The beams have equal energies, as MadFKS boosts to the laboratory by itself.
    call read_collider(spec, collision(density, collider_s, sqrt(collider_s) / 2, fractions), born_masses)
    call process_use_sampler(by_collider, shape)
  end subroutine

  ! MadFKS's mappings follow the poles of their diagrams as they are, and so serve the audit.
  subroutine process_use_sampler(sampler, shape) bind(c)
    integer(c_int), value :: sampler
    type(process_shape), intent(inout) :: shape
    looks_beyond = sampler == beyond_bounds
    in_collider = sampler == by_collider .or. looks_beyond
    shape%channels = channel_count()
  end subroutine

  pure integer function channel_count()
    channel_count = nchans * sampled_sectors()
    if (in_collider) channel_count = size(collider_table)
  end function

  integer function group_of(channel)
    integer, intent(in) :: channel
    group_of = channel
    if (in_collider) group_of = collider_table(channel)%group
  end function

  ! The groups take the sectors in turn. 0 if the channel's points draw one.
  integer function sector_of(channel)
    integer, intent(in) :: channel
    sector_of = merge(mod(group_of(channel) - 1, sectors) + 1, 0, terms == subtracted)
  end function

  subroutine process_describe(group, reach) bind(c)
    integer(c_int32_t), intent(out) :: group(*), reach(*)
    integer :: k
    do k = 1, channel_count()
      group(k) = group_of(k) - 1
      reach(k) = 1
    end do
  end subroutine

  ! Makes a record that is ready for `weigh`. Its volume is 0 if the point lies outside phase space.
  subroutine start_record(unit, channel, record)
    real(dp), intent(in) :: unit(ndim)
    integer, intent(in) :: channel
    real(dp), intent(out) :: record(record_size)
    type(record_head) :: head
    real(dp) :: x(ndim), p(0:3, born_legs), weight, stretching
    head = record_head(0, 0, new_seed(), (channel - 1) / sampled_sectors() + 1, sector_of(channel), 1, 0)
    p = 0
    x = unit
    if (in_collider) then
      call map_born(unit(:ndim - radiation - 1), channel, p, weight)
      stretching = 0
      if (weight > 0) call map_emission(map_for(channel, sector_of(channel), sum(p(0, :2))), &
                                        x(ndim - 2:ndim - 1), stretching)
      head%diagram = 0
      head%fractions = fractions
      head%volume = without_flux(weight, p) * stretching
    end if
    record = 0
    record(:at_features) = [transfer(head, record), x, reshape(p, [size(p)])]
  end subroutine

  ! A look beyond the bounds moves them out a little, and keeps what only that brings within reach.
  subroutine map_born(unit, channel, p, weight)
    real(dp), intent(in) :: unit(:)
    integer, intent(in) :: channel
    real(dp), intent(out) :: p(0:3, born_legs), weight
    real(dp) :: prior
    call stretch_bounds(looks_beyond)
    call map_collider(unit, channel, p, prior, weight)
    if (looks_beyond .and. weight > 0) weight = merge(weight, 0.0_dp, any(collider_priors(p) > 0))
    call stretch_bounds(.false.)
    if (looks_beyond .and. weight > 0) weight = merge(0.0_dp, weight, any(collider_priors(p) > 0))
  end subroutine

  ! Takes the flux and the factors of 2 pi out of a weight, since MadFKS has its own.
  real(dp) function without_flux(weight, p)
    real(dp), intent(in) :: weight, p(0:3, born_legs)
    without_flux = 0
    if (weight > 0) without_flux = weight * 2 * (2 * pi)**(3 * born_legs - 10) &
                                   * sqrt(kallen(sum(p(0, :2))**2, born_masses(1)**2, born_masses(2)**2))
  end function

  subroutine process_point(unit, channel, odds, value, bias, choice, prior, p, rapidity, &
                           mirrored, record) bind(c)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: unit(ndim), odds(1)
    real(c_double), intent(inout) :: value, bias, p(0:3, particles), rapidity, record(record_size)
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout) :: prior(*)
    type(record_head) :: head
    call start_record(unit, channel, record)
    head = head_of(record)
    if (.not. head%volume > 0) return
    call report(value, choice, prior, p, rapidity, record)
    ! Beyond the cuts few points have a weight, but each has had its cost. A survey must count them.
    if (.not. (in_collider .and. value == 0)) return
    if (is_beyond_cuts(channel)) call describe_point(choice, prior, p, rapidity, record)
  end subroutine

  ! Under MadFKS's mappings, a point keeps its diagram and that mapping's Jacobian.
  subroutine process_revisit(value, bias, choice, prior, p, rapidity, mirrored, record) bind(c)
    real(c_double), intent(inout) :: value, bias, p(0:3, particles), rapidity, record(record_size)
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout) :: prior(*)
    type(record_head) :: head
    head = head_of(record)
    if (in_collider) head%diagram = 0
    head%volume = 1
    record(:head_size) = transfer(head, record)
    if (in_collider .or. head%diagram > 0) call report(value, choice, prior, p, rapidity, record)
  end subroutine

  subroutine report(value, choice, prior, p, rapidity, record)
    real(dp), intent(inout) :: value, p(0:3, particles), rapidity, record(record_size)
    integer(c_int32_t), intent(inout) :: choice
    real(c_float), intent(inout) :: prior(*)
    type(record_head) :: head
    loop_was_given_up = .false.
    call weigh(record)
    if (loop_was_given_up) call mn_note(unstable_point, 0, 0, 0)
    head = head_of(record)
    value = head%value
    if (abs(value) > 0 .and. abs(value) < huge(value)) call describe_point(choice, prior, p, rapidity, record)
  end subroutine

  ! The momenta are the Born's, and a last one of 0. So they do not depend on what the point draws.
  subroutine describe_point(choice, prior, p, rapidity, record)
    real(dp), intent(in) :: record(record_size)
    real(dp), intent(inout) :: p(0:3, particles), rapidity
    integer(c_int32_t), intent(inout) :: choice
    real(c_float), intent(inout) :: prior(*)
    type(record_head) :: head
    head = head_of(record)
    choice = 0
    call process_prior(record, prior)
    p = reshape(record(at_momenta + 1:at_features), shape(p), pad=[0.0_dp])
    if (p(0, 1) > 0) rapidity = log(head%fractions(1) / head%fractions(2)) / 2
  end subroutine

  subroutine process_prior(record, prior) bind(c)
    real(c_double), intent(in) :: record(record_size)
    real(c_float), intent(out) :: prior(channel_count())
    type(record_head) :: head
    real(dp) :: sizes(size(prior))
    integer :: k
    head = head_of(record)
    sizes = merge(1, 0, [(sector_of(k) == nint(head%sector), k=1, size(sizes))])
    if (.not. in_collider) then
      sizes = sizes * merge(1, 0, [((k - 1) / sampled_sectors() + 1 == nint(head%diagram), k=1, size(sizes))])
    else if (sum(sizes) > 1) then
      fractions = head%fractions
      sizes = sizes * collider_priors(reshape(record(at_momenta + 1:at_features), [4, born_legs]))
    end if
    prior = real(sizes / max(sum(sizes), tiny(sizes)), c_float)
  end subroutine

  subroutine process_locate(record, channel, odds, unit, factor) bind(c)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: record(record_size), odds(1)
    real(c_double), intent(out) :: unit(ndim), factor
    type(record_head) :: head
    real(dp) :: p(0:3, born_legs), weight, stretching
    head = head_of(record)
    unit = record(at_unit + 1:at_momenta)
    factor = 0
    if (sector_of(channel) /= nint(head%sector)) return
    if (in_collider) then
      fractions = head%fractions
      p = reshape(record(at_momenta + 1:at_features), shape(p))
      call locate_in_collider(p, channel, unit(:ndim - radiation - 1), weight)
      call locate_emission(map_for(channel, sector_of(channel), sum(p(0, :2))), &
                           unit(ndim - 2:ndim - 1), stretching)
      factor = without_flux(weight, p) * stretching
    else if ((channel - 1) / sampled_sectors() + 1 == nint(head%diagram)) then
      factor = 1
    end if
  end subroutine
end module
