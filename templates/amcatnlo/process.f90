! aMC@NLO's integrand behind the C interface. A channel is one of its Born diagrams and one sector.
! Its own channel weight is in the value, so the channels do not overlap, and each prior is 1 or 0.
module process
  use services
  use streams
  use borns, only: keeping, forget_borns
  use mint_module, only: ndim, ndimmax, nintegrals, ifold, ichan, iconfig, iconfigs, nchans, &
                         new_point, average_virtual, virtual_fraction, virt_wgt_mint, born_wgt_mint
  implicit none
  private

  ! A record starts with these, and goes on with the point of the cube and then, for each order,
  ! the weights of the loop and of its Born. `net` is the signed integrand over the value.
  integer, parameter :: at_net = 1, at_value = 2, at_seed = 3, at_channel = 4, head = 4
  ! MadFKS divides by its coordinates, and by their distance from 1.
  real(dp), parameter :: margin = 1e-10_dp
  ! BinothLHA sums the helicities and checks the poles in its first calls.
  integer, parameter :: first_loops = 3, most_tries = 5000

  integer :: particles, emissions, orders, picked_emission, event_unit = 0
  logical :: loop_is_ready = .false.

  character(4) :: abbreviation
  common /to_abrv/ abbreviation
  ! The clustering takes equally good diagrams in turn.
  integer :: cluster_turn
  common /mn_cluster_turn/ cluster_turn

  real(dp), external :: sigintF, mn_pick
  integer, external :: mn_place_of, mn_flavour_count
  logical, external :: mn_first_point, mn_is_biased

contains

  subroutine process_open(shape) bind(c)
    use FKSParams, only: use_poly_virtual
    type(process_shape), intent(out) :: shape
    call mn_start
    call fill_MC_mshell
    call mn_sizes(particles, emissions, orders)
    use_poly_virtual = .false.
    virtual_fraction = 1
    shape = process_shape(ndim, particles, 2, 0, 1, head + ndim + 2 * orders, 1)
  end subroutine

  ! Later calls must keep the diagrams.
  subroutine process_use_stream(numbers, shape) bind(c)
    real(c_double), intent(in) :: numbers(*)
    type(process_shape), intent(inout) :: shape
    integer :: k
    call read_stream(numbers, ndim, orders)
    abbreviation = abbreviations(part)
    ifold(ndim - radiation + 1:ndim) = folds
    nchans = size(diagrams)
    iconfigs(:nchans) = [(mn_place_of(diagrams(k)), k=1, nchans)]
    if (.not. keeping) call settle()
    if (part == virtual .and. .not. loop_is_ready) call settle_loop()
    shape%channels = nchans * channels_per_diagram()
  end subroutine

  ! aMC@NLO decides some things at its first points. These are always the same ones.
  subroutine settle()
    real(dp) :: x(99), record(head + ndim + 2 * orders)
    integer :: emission, try, k
    call use_stream(1_c_int64_t)
    do ichan = 1, nchans
      iconfig = iconfigs(ichan)
      do emission = 1, emissions
        do try = 1, most_tries
          x = 0
          x(:ndim) = [(0.2_dp + 0.6_dp * random(), k=1, ndim)]
          if (mn_first_point(emission, x)) exit
        end do
      end do
    end do
    ! This one also counts the sectors.
    sectors = 1
    call weigh_probe(1, record)
    keeping = .true.
  end subroutine

  subroutine settle_loop()
    real(dp) :: record(head + ndim + 2 * orders)
    integer :: try, found
    found = 0
    do try = 1, most_tries * nchans
      call weigh_probe(try, record)
      if (record(at_value) /= 0) found = found + 1
      if (found == first_loops) exit
    end do
    loop_is_ready = .true.
  end subroutine

  subroutine weigh_probe(number, record)
    integer, intent(in) :: number
    real(dp), intent(out) :: record(:)
    integer :: k
    call use_stream(int(number, c_int64_t))
    record(at_channel) = mod(number - 1, nchans * channels_per_diagram()) + 1
    record(head + 1:head + ndim) = [(0.05_dp + 0.9_dp * random(), k=1, ndim)]
    record(at_seed) = new_seed()
    call weigh(record)
  end subroutine

  subroutine process_describe(group, reach) bind(c)
    integer(c_int32_t), intent(out) :: group(*), reach(*)
    integer :: k
    do k = 1, nchans * channels_per_diagram()
      group(k) = k - 1
      reach(k) = 1
    end do
  end subroutine

  ! Fills in a record that has its seed, its channel and its point. The value is the sum of the
  ! absolute contributions, with the sign of the one that is drawn for the event.
  subroutine weigh(record)
    real(dp), intent(inout) :: record(head + ndim + 2 * orders)
    real(dp) :: unit(ndim), x(ndimmax), f(nintegrals), volume, ignored
    integer :: channel, fold, first
    call use_stream(int(record(at_seed), c_int64_t))
    channel = nint(record(at_channel)) - 1
    ichan = channel / channels_per_diagram() + 1
    iconfig = iconfigs(ichan)
    sector = merge(mod(channel, sectors) + 1, 0, part == subtracted)
    unit = min(max(record(head + 1:head + ndim), margin), 1 - margin)
    first = ndim - radiation + 1
    x = 0
    x(:ndim) = unit
    average_virtual(1:orders, ichan) = approximate_loop(unit, ichan)
    cluster_turn = int(random() * 720720)
    new_point = .true.
    call forget_borns()
    do fold = 0, product(folds) - 1
      call place_fold(unit(first:), fold, x(first:ndim), volume)
      ignored = sigintF(x, volume, min(fold, 1), f)
    end do
    ignored = sigintF(x, volume, 2, f)
    record(at_value) = f(1)
    record(at_net) = 0
    record(head + ndim + 1:) = [virt_wgt_mint(1:orders), born_wgt_mint(1:orders)]
    if (.not. (f(1) > 0 .and. f(1) < huge(f))) return
    record(at_value) = f(1) * mn_pick(picked_emission)
    record(at_net) = f(2) / record(at_value)
  end subroutine

  subroutine process_point(unit, channel, odds, value, bias, choice, prior, p, rapidity, &
                           mirrored, record) bind(c)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: unit(ndim), odds(1)
    real(c_double), intent(inout) :: value, bias, p(0:3, particles), rapidity, record(*)
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout) :: prior(*)
    record(at_seed) = new_seed()
    record(at_channel) = channel
    record(head + 1:head + ndim) = unit
    call process_revisit(value, bias, choice, prior, p, rapidity, mirrored, record)
  end subroutine

  subroutine process_revisit(value, bias, choice, prior, p, rapidity, mirrored, record) bind(c)
    use weight_lines, only: momenta, y_bst, icontr_picked
    real(c_double), intent(inout) :: value, bias, p(0:3, particles), rapidity, record(*)
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout) :: prior(*)
    call weigh(record)
    value = record(at_value)
    if (.not. (abs(value) > 0 .and. abs(value) < huge(value))) return
    choice = 0
    prior(nint(record(at_channel))) = 1
    p = momenta(0:3, :particles, icontr_picked)
    rapidity = -y_bst(icontr_picked)
  end subroutine

  ! A record has the point of its own channel, which no other shares.
  subroutine process_locate(record, channel, odds, unit, factor) bind(c)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: record(*), odds(1)
    real(c_double), intent(out) :: unit(ndim), factor
    unit = record(head + 1:head + ndim)
    factor = merge(1, 0, nint(record(at_channel)) == channel)
  end subroutine

  ! Each channel maps the poles of its own diagram as it is.
  subroutine process_use_sampler(sampler, shape) bind(c)
    integer(c_int), value :: sampler
    type(process_shape), intent(inout) :: shape
  end subroutine

  ! Brings aMC@NLO back to the state in which a point left it.
  subroutine repeat_point(record)
    real(dp), intent(in) :: record(head + ndim + 2 * orders)
    real(dp) :: again(size(record))
    again = record
    call weigh(again)
    if (abs(again(at_value) / record(at_value) - 1) < 1e-2_dp) return
    print *, 'A point had the weight', record(at_value), 'and now has', again(at_value)
    print *, 'Cuts, scales and the bias function must depend on the momenta alone.'
    call escape()
  end subroutine

  ! The bias of an event is that of its contribution, and is needed only for candidates.
  subroutine process_refine(record, value, bias) bind(c)
    use weight_lines, only: unwgt, iproc_picked, icontr_picked
    use extra_weights, only: wgtref
    real(c_double), intent(inout) :: record(*), value, bias
    real(dp) :: inverse
    if (.not. mn_is_biased()) return
    call repeat_point(record)
    wgtref = unwgt(iproc_picked, icontr_picked)
    call include_inverse_bias_wgt(inverse)
    bias = 1 / inverse
  end subroutine

  ! For scale and PDF weights, an event has a line for each contribution and flavour.
  integer(c_int) function process_event_limit() bind(c)
    integer, parameter :: line = 400, contributions = 40
    process_event_limit = int(min(2.0_dp**29, 8192 + real(line, dp) * contributions * orders &
                                  * emissions * product(folds) * (mn_flavour_count() + particles)))
  end function

  ! aMC@NLO writes events to a Fortran unit, so they pass through a scratch file.
  subroutine process_event(record) bind(c)
    real(c_double), intent(in) :: record(*)
    call repeat_point(record)
    call clear_scratch()
    call mn_write_event(picked_emission, event_unit)
    call pass_on('</event>')
  end subroutine

  ! The text of the header, in place of an event.
  subroutine process_header() bind(c)
    call clear_scratch()
    call mn_write_header(event_unit)
    call pass_on('</init>')
  end subroutine

  subroutine clear_scratch()
    if (event_unit == 0) open (newunit=event_unit, status='scratch')
    rewind (event_unit)
  end subroutine

  subroutine pass_on(last)
    character(*), intent(in) :: last
    character(4096) :: line
    integer :: length, status
    rewind (event_unit)
    do
      read (event_unit, '(a)', advance='no', size=length, iostat=status) line
      if (.not. is_iostat_eor(status)) stop 'The text of an event could not be read back.'
      call put_characters(line, length)
      if (index(line(:length), last) > 0) exit
    end do
  end subroutine
end module
