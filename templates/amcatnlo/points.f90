! One point of aMC@NLO's integrand: a Born point, a sector, and the radiation variables.
!
! The Born point comes from MadFKS's mapping of one diagram, or is given by a collider channel.
! The integrand always has MadFKS's channel weight of one diagram, so a given point draws one.
module points
  use services
  use streams
  use borns, only: forget_borns
  use mint_module, only: ndim, ndimmax, nintegrals, ichan, iconfig, iconfigs, nchans, new_point, &
    average_virtual, virt_wgt_mint, born_wgt_mint
  implicit none

  ! The start of a record. `net` is the signed integrand over the value. `diagram` is 0 if the Born
  ! point is given, whose `volume` is then its Jacobian. `sector` is 0 if the point draws one.
  type, bind(c) :: record_head
    real(c_double) :: net, value, seed, diagram, sector, volume, fractions(2)
  end type
  integer, parameter :: head_size = 8

  ! Where a record goes on: with the point of MadFKS's cube, the Born's momenta in the partonic frame,
  ! its features, and for each order the weights of the loop and of its Born.
  integer :: at_unit, at_momenta, at_features, at_loops, record_size
  integer :: particles, pairs, orders
  ! The Born process, which has one particle fewer, and its beams.
  integer :: born_legs, lpp(2)
  integer, allocatable :: born_codes(:)
  real(dp), allocatable :: born_masses(:)
  real(dp) :: collider_s
  ! The FKS pair of the contribution that the last point has drawn for its event.
  integer :: picked_pair

  ! The clustering takes equally good diagrams in turn.
  integer :: cluster_turn
  common /mn_cluster_turn/ cluster_turn

  real(dp), external :: sigintF, mn_pick

contains

  subroutine size_records()
    at_unit = head_size
    at_momenta = at_unit + ndim
    at_features = at_momenta + 4 * born_legs
    at_loops = at_features + ndim - radiation
    record_size = at_loops + 2 * orders
  end subroutine

  function head_of(record) result(head)
    real(dp), intent(in) :: record(head_size)
    type(record_head) :: head
    head = transfer(record, head)
  end function

  ! Fills in the rest of a record. The value is the sum of the absolute contributions, with the
  ! sign of the one that is drawn for the event.
  subroutine weigh(record)
    real(dp), intent(inout) :: record(record_size)
    type(record_head) :: head
    real(dp) :: x(ndimmax), p(0:3, born_legs), f(nintegrals), volume
    head = head_of(record)
    call use_sequence(int(head%seed, c_int64_t))
    sector = nint(head%sector)
    sector_chance = merge(1.0_dp / sectors, 1.0_dp, sector == 0)
    if (sector == 0) sector = min(int(random() * sectors) + 1, sectors)
    cluster_turn = int(random() * 720720)
    x = 0
    x(:ndim) = min(max(record(at_unit + 1:at_momenta), cube_margin), 1 - cube_margin)
    p = reshape(record(at_momenta + 1:at_features), shape(p))
    call settle_born(head, x, p, volume)
    record(at_momenta + 1:at_features) = reshape(p, [size(p)])
    record(at_features + 1:) = 0
    average_virtual(:, ichan) = 0
    if (p(0, 1) > 0) then
      record(at_features + 1:at_loops) = born_features(p, head%fractions, ndim - radiation)
      average_virtual(1:orders, ichan) = approximate_loop(record(at_features + 1:at_loops), ichan)
    end if
    call sum_folds(x, p, volume, f)
    record(at_loops + 1:) = [virt_wgt_mint(1:orders), born_wgt_mint(1:orders)]
    head%value = f(1)
    head%net = 0
    if (f(1) > 0 .and. f(1) < huge(f)) then
      head%value = f(1) * mn_pick(picked_pair)
      head%net = f(2) / head%value
    end if
    record(:head_size) = transfer(head, record)
  end subroutine

  ! Chooses the diagram. Has MadFKS take the given Born point, or else gets `p` from MadFKS.
  subroutine settle_born(head, x, p, volume)
    type(record_head), intent(inout) :: head
    real(dp), intent(in) :: x(ndimmax)
    real(dp), intent(inout) :: p(0:3, born_legs)
    real(dp), intent(out) :: volume
    real(dp) :: odds(nchans), made(0:3, born_legs), fractions(2)
    call forget_borns()
    call mn_forget_counterterms()
    new_point = .true.
    call mn_give_born(head%diagram == 0, p, head%fractions, born_masses)
    ichan = max(nint(head%diagram), 1)
    volume = head%volume
    if (head%diagram == 0 .and. nchans > 1) then
      call mn_diagram_squares(first_pairs(sector), p, diagrams, nchans, odds)
      odds = odds * copies
      if (.not. (sum(odds) > 0 .and. sum(odds) < huge(odds))) odds = 1
      ichan = draw(odds)
      volume = volume * sum(odds) / odds(ichan)
    end if
    iconfig = iconfigs(ichan)
    ! This also sets the Born's rapidity. Where a massive emitter has no soft limit, stock leaves
    ! that of an earlier point, and boosts the event by it.
    call mn_born_of(first_pairs(sector), x, made, fractions)
    if (head%diagram == 0) then
      if (made(0, 1) > 0 .and. any(made /= p)) stop 'MadFKS has not taken the Born point.'
      return
    end if
    p = made
    head%fractions = fractions
  end subroutine

  subroutine sum_folds(unit, p, volume, f)
    real(dp), intent(in) :: unit(ndimmax), p(0:3, born_legs), volume
    real(dp), intent(out) :: f(nintegrals)
    real(dp) :: x(ndimmax), share, start, sense, ignored
    integer :: fold
    call orient(p, start, sense)
    x = unit
    do fold = 0, product(folds) - 1
      call place_fold(unit(ndim - 2:ndim), fold, x(ndim - 2:ndim), share)
      x(ndim) = modulo(start + sense * x(ndim), 1.0_dp)
      ignored = sigintF(x, volume * share, min(fold, 1), f)
    end do
    ignored = sigintF(x, volume, 2, f)
  end subroutine

  ! MadFKS measures the azimuth of an emission in the laboratory, and the integrand depends on its
  ! angle to the Born's jets. So we measure from the first of them, towards the next. In turns.
  subroutine orient(p, start, sense)
    real(dp), intent(in) :: p(0:3, born_legs)
    real(dp), intent(out) :: start, sense
    integer :: k, order(born_legs - 2)
    logical :: coloured(born_legs - 2)
    start = 0
    sense = 1
    if (.not. (turns_azimuth .and. p(0, 1) > 0 .and. born_legs > 3)) return
    coloured = abs(born_codes(3:)) <= 6 .or. born_codes(3:) == 21
    order = [pack([(k, k=3, born_legs)], coloured), pack([(k, k=3, born_legs)], .not. coloured)]
    associate (a => p(1:2, order(1)), b => p(1:2, order(2)))
      if (emitters(sector) <= 2) start = atan2(a(2), a(1)) / (2 * pi)
      if (born_legs > 4) sense = sign(1.0_dp, a(1) * b(2) - a(2) * b(1))
    end associate
  end subroutine

  ! Brings aMC@NLO back to the state in which a point left it.
  subroutine repeat_point(record)
    real(dp), intent(in) :: record(record_size)
    real(dp) :: again(record_size)
    type(record_head) :: before, now
    again = record
    call weigh(again)
    before = head_of(record)
    now = head_of(again)
    ! MadLoop's result may depend on its earlier points, within its accuracy.
    if (abs(now%value / before%value - 1) < merge(0.5_dp, 1e-6_dp, terms == virtual)) return
    print *, 'A point had the weight', before%value, 'and now has', now%value
    print *, 'Cuts, scales and the bias function must depend on the momenta alone.'
    call escape()
  end subroutine
end module
