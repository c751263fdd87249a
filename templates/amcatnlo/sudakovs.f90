! Tables for the exponents of FxFx's Sudakov factors, which aMC@NLO integrates anew for each point.
!
! Its integrand `Gamma` is linear in the logarithm of the upper scale Q. With t = ln q,
!
!   exponent(q0, Q) = integral from ln q0 to ln Q of [a(t) + b(t) ln Q] dt.
!
! So two antiderivatives serve all scales. They are filled from `Gamma` itself, in pieces on which
! a and b are parabolas. The pieces shrink around the kinks and steps of alpha_s.
module sudakovs
  implicit none
  private
  public :: dp, lowest, highest, tables, table_for, exponent_from

  integer, parameter :: dp = kind(1d0)
  ! The scales that the tables cover, in GeV. Further down, alpha_s may have its pole.
  real(dp), parameter :: lowest = 1, highest = 1e5_dp
  ! A piece is halved while its width times the error of a parabola is above this.
  real(dp), parameter :: tolerance = 1e-9_dp
  integer, parameter :: least_halvings = 6, most_halvings = 26

  ! From t = start on, the antiderivatives of a and b are cubics in t - start.
  type :: piece
    real(dp) :: start, cubics(2, 0:3)
  end type

  ! `kind` and `mode` are aMC@NLO's: which particle radiates, and whether alpha_s runs.
  type :: table
    integer :: kind, mode, used = 0
    real(dp) :: mass
    ! Whether it agrees with aMC@NLO's integration, as it must unless `Gamma` has been edited.
    logical :: is_right = .false.
    type(piece), allocatable :: pieces(:)
  end type

  type(table), allocatable :: tables(:)

  ! The arguments of `Gamma`, but for q.
  real(dp) :: upper_scale, emitter_mass
  integer :: emitter_kind, alphas_mode
  common /to_sud_exp/ upper_scale, emitter_mass, emitter_kind, alphas_mode

  real(dp), external :: gamma, dgauss

contains

  ! Finds the number of a table, which is filled when it is first asked for.
  integer function table_for(kind, mass, mode) result(k)
    integer, intent(in) :: kind, mode
    real(dp), intent(in) :: mass
    if (.not. allocated(tables)) allocate (tables(0))
    do k = 1, size(tables)
      if (tables(k)%kind == kind .and. tables(k)%mode == mode .and. tables(k)%mass == mass) return
    end do
    tables = [tables, filled(kind, mass, mode)]
  end function

  type(table) function filled(kind, mass, mode) result(new)
    integer, intent(in) :: kind, mode
    real(dp), intent(in) :: mass
    real(dp), parameter :: trial(2) = [7, 300]
    real(dp) :: ends(2), total(2)
    emitter_kind = kind
    emitter_mass = mass
    alphas_mode = mode
    new%kind = kind
    new%mass = mass
    new%mode = mode
    allocate (new%pieces(2**least_halvings))
    ends = log([lowest, highest])
    total = 0
    call cover(new, ends(1), ends(2) - ends(1), terms(ends(1)), terms(sum(ends) / 2), terms(ends(2)), 0, total)
    upper_scale = trial(2)
    new%is_right = abs(exponent_from(new, trial(1), trial(2)) - dgauss(gamma, trial(1), trial(2), 1d-7)) < 1e-4_dp
  end function

  ! Gives a and b.
  function terms(t)
    real(dp), intent(in) :: t
    real(dp) :: terms(2), logs(2), values(2)
    integer :: k
    logs = log(highest) + [1, 2]
    do k = 1, 2
      upper_scale = exp(logs(k))
      values(k) = exp(t) * gamma(exp(t))
    end do
    terms(2) = values(2) - values(1)
    terms(1) = values(1) - terms(2) * logs(1)
  end function

  ! Adds the pieces of an interval, with the terms at its ends and its middle.
  ! `total` has the antiderivatives at its start, and then at its end.
  recursive subroutine cover(own, start, width, left, middle, right, halvings, total)
    type(table), intent(inout) :: own
    real(dp), intent(in) :: start, width, left(2), middle(2), right(2)
    integer, intent(in) :: halvings
    real(dp), intent(inout) :: total(2)
    real(dp) :: early(2), late(2), error
    early = terms(start + width / 4)
    late = terms(start + 3 * width / 4)
    error = maxval(abs([early - (3 * left + 6 * middle - right) / 8, late - (3 * right + 6 * middle - left) / 8]))
    if (halvings < least_halvings .or. (width * error > tolerance .and. halvings < most_halvings)) then
      call cover(own, start, width / 2, left, early, middle, halvings + 1, total)
      call cover(own, start + width / 2, width / 2, middle, late, right, halvings + 1, total)
    else
      call add_piece(own, start, width / 2, left, early, middle, total)
      call add_piece(own, start + width / 2, width / 2, middle, late, right, total)
    end if
  end subroutine

  subroutine add_piece(own, start, width, left, middle, right, total)
    type(table), intent(inout) :: own
    real(dp), intent(in) :: start, width, left(2), middle(2), right(2)
    real(dp), intent(inout) :: total(2)
    real(dp) :: slope(2), bend(2)
    slope = (4 * middle - 3 * left - right) / width
    bend = 2 * (left - 2 * middle + right) / width**2
    if (own%used == size(own%pieces)) own%pieces = [own%pieces, own%pieces]
    own%used = own%used + 1
    own%pieces(own%used) = piece(start, reshape([total, left, slope / 2, bend / 3], [2, 4]))
    total = total + width * (left + 4 * middle + right) / 6
  end subroutine

  function antiderivatives(own, t)
    type(table), intent(in) :: own
    real(dp), intent(in) :: t
    real(dp) :: antiderivatives(2)
    integer :: first, last, k
    first = 1
    last = own%used
    do while (first < last)
      k = (first + last + 1) / 2
      if (own%pieces(k)%start <= t) then
        first = k
      else
        last = k - 1
      end if
    end do
    associate (c => own%pieces(first)%cubics, x => t - own%pieces(first)%start)
      antiderivatives = c(:, 0) + x * (c(:, 1) + x * (c(:, 2) + x * c(:, 3)))
    end associate
  end function

  real(dp) function exponent_from(own, lower, upper)
    type(table), intent(in) :: own
    real(dp), intent(in) :: lower, upper
    real(dp) :: integrals(2)
    integrals = antiderivatives(own, log(upper)) - antiderivatives(own, log(lower))
    exponent_from = integrals(1) + integrals(2) * log(upper)
  end function
end module

! Our copy of cluster.f calls this first. It integrates by itself unless the exponent is `found`.
subroutine mn_look_up_sudakov(lower, upper, kind, mass, mode, exponent, found)
  use sudakovs
  implicit none
  real(dp), intent(in) :: lower, upper, mass
  integer, intent(in) :: kind, mode
  real(dp), intent(out) :: exponent
  logical, intent(out) :: found
  integer :: k
  found = lowest <= lower .and. lower <= upper .and. upper <= highest
  if (.not. found) return
  k = table_for(kind, mass, mode)
  found = tables(k)%is_right
  exponent = exponent_from(tables(k), lower, upper)
end subroutine
