! Finds the labels in whose windows a point lies.
!
! MadEvent's CUT_BW answers that for one label, and hundreds of calls cost several matrix elements.
! It has two kinds of condition. Those of a decay chain or a `$` are physics, and CUT_BW still
! decides them, once for all labels that have the same. Those of a group's code only divide a
! diagram into its peaks and their tails, and are tested here, once for each distinct resonance.
module windows
  use services
  use madevent, only: nexternal, nincoming, mapconfig, this_config, iforest, lbw, &
    gforcebw, bwcutoff, small_width_treatment, line_mass, line_width
  use lorentz, only: square
  use channels
  use poles, only: aiming
  implicit none
  private
  public :: set_up_windows, open_windows, in_window, meant_for

  integer :: lines
  ! MadEvent counts a resonance as on its peak within so many widths, unless it is forced.
  real(dp), parameter :: on_peak = 5

  ! Bit k of `legs` is particle k + 1. `forced` is 1 in a decay chain, and 2 after a `$`.
  type :: resonance
    integer :: legs, forced
    real(dp) :: mass, width
  end type

  type(resonance), allocatable :: resonances(:)
  ! Bit k of a label's words stands for resonance k: whether its code names it, and wants its peak.
  integer(c_int64_t), allocatable :: named(:, :), wanted(:, :)
  logical(c_bool), allocatable :: possible(:)
  ! The first label with the same forced resonances, or 0 if it has none.
  integer, allocatable :: forced_like(:)
  ! False if a test point has shown that this MadEvent's CUT_BW is not the one we know.
  logical :: known_rules

contains

  integer function number_of(line)
    type(resonance), intent(in) :: line
    number_of = findloc(resonances%legs == line%legs .and. resonances%forced == line%forced .and. &
                        resonances%mass == line%mass .and. resonances%width == line%width, .true., dim=1)
    if (number_of > 0) return
    resonances = [resonances, line]
    number_of = size(resonances)
  end function

  ! Lists the resonances of a label's diagram in MadEvent's order, and then zeros.
  function resonances_of(label) result(numbers)
    integer, intent(in) :: label
    integer :: numbers(lines + 1), legs(-nexternal:nexternal), k, n
    numbers = 0
    n = 0
    legs(channel_table(label)%order) = [(ibset(0, k - 1), k=1, nexternal)]
    associate (config => groups(channel_table(label)%group)%config)
      do k = -1, -lines, -1
        if (iforest(1, k, config) > 0 .and. iforest(1, k, config) <= nincoming) exit
        legs(k) = sum(legs(iforest(:, k, config)))
        if (.not. line_width(k, config) > 0) cycle
        n = n + 1
        numbers(n) = number_of(resonance(legs(k), gforcebw(k, config), line_mass(k, config), line_width(k, config)))
      end do
    end associate
  end function

  subroutine set_up_windows(test_points)
    real(dp), intent(in) :: test_points(:, :, :)
    integer, allocatable :: numbered(:, :), forced(:, :), distinct(:)
    integer :: label, k, n
    lines = nexternal - 3
    n = size(channel_table)
    allocate (resonances(0), distinct(0))
    numbered = reshape([(resonances_of(label), label=1, n)], [lines + 1, n])
    allocate (named(n, 0:size(resonances) / 64), wanted(n, 0:size(resonances) / 64), source=0_c_int64_t)
    allocate (forced(lines + 1, n), forced_like(n), source=0)
    possible = groups(channel_table%group)%possible
    do label = 1, n
      do k = 1, count(numbered(:, label) > 0)
        associate (code => groups(channel_table(label)%group)%resonances(k))
          if (code /= 0) call set_bit(named(label, :), numbered(k, label))
          if (code == 1) call set_bit(wanted(label, :), numbered(k, label))
        end associate
        if (resonances(numbered(k, label))%forced /= 0) forced(k, label) = numbered(k, label)
      end do
      if (all(forced(:, label) == 0)) cycle
      do k = 1, size(distinct)
        if (same_set(forced(:, label), forced(:, distinct(k)))) exit
      end do
      if (k > size(distinct)) distinct = [distinct, label]
      forced_like(label) = distinct(k)
    end do
    known_rules = .true.
    do k = 1, size(test_points, 3)
      if (any(open_windows(test_points(:, :, k)) .neqv. [(in_window(test_points(:, :, k), label), label=1, n)])) &
        known_rules = .false.
    end do
    if (.not. known_rules) print *, 'CUT_BW has rules of its own, and is called for every label.'
  end subroutine

  pure subroutine set_bit(words, k)
    integer(c_int64_t), intent(inout) :: words(0:)
    integer, intent(in) :: k
    words(k / 64) = ibset(words(k / 64), mod(k, 64))
  end subroutine

  pure logical function same_set(a, b)
    integer, intent(in) :: a(:), b(:)
    integer :: k
    same_set = all([(a(k) == 0 .or. any(b == a(k)), k=1, size(a))]) .and. count(a > 0) == count(b > 0)
  end function

  ! Asks MadEvent's CUT_BW about one label. Without `coded`, it leaves out the group's code.
  logical function passes(p, label, coded)
    real(dp), intent(in) :: p(0:3, nexternal)
    integer, intent(in) :: label
    logical, intent(in) :: coded
    logical, external :: cut_bw
    associate (group => groups(channel_table(label)%group))
      this_config = group%config
      lbw = merge(group%resonances, 0, coded)
    end associate
    passes = .not. cut_bw(in_group_order(p, label))
  end function

  ! Is false where a forced resonance, a `$` veto or the group's code excludes the point.
  logical function in_window(p, label)
    real(dp), intent(in) :: p(0:3, nexternal)
    integer, intent(in) :: label
    in_window = groups(channel_table(label)%group)%possible
    if (in_window .and. groups(channel_table(label)%group)%windowed) in_window = passes(p, label, .true.)
  end function

  ! Finds which codes a point meets, if no resonance is narrower than the share `least` of its mass.
  function meets_codes(p, least) result(met)
    real(dp), intent(in) :: p(0:3, nexternal), least
    logical(c_bool) :: met(size(channel_table))
    integer(c_int64_t) :: peaks(0:size(named, 2) - 1)
    real(dp) :: q(0:3)
    integer :: k, j
    peaks = 0
    do k = 1, size(resonances)
      associate (line => resonances(k))
        q = 0
        do j = nincoming + 1, nexternal
          if (btest(line%legs, j - 1)) q = q + p(:, j)
        end do
        if (abs(sqrt(max(0.0_dp, square(q))) - line%mass) &
            < merge(bwcutoff, on_peak, line%forced == 1) * max(line%width, line%mass * least)) call set_bit(peaks, k)
      end associate
    end do
    met = possible
    do k = 0, ubound(peaks, 1)
      met = met .and. iand(named(:, k), peaks(k)) == wanted(:, k)
    end do
  end function

  ! Gives `in_window` for all labels.
  function open_windows(p) result(is_open)
    real(dp), intent(in) :: p(0:3, nexternal)
    logical(c_bool) :: is_open(size(channel_table)), allowed(0:size(channel_table))
    integer :: k
    if (.not. known_rules) then
      is_open = [(in_window(p, k), k=1, size(is_open))]
      return
    end if
    is_open = meets_codes(p, small_width_treatment)
    if (all(resonances%forced == 0)) return
    allowed(0) = .true.
    do k = 1, size(is_open)
      if (forced_like(k) == k) allowed(k) = passes(p, k, .false.)
      is_open(k) = is_open(k) .and. allowed(forced_like(k))
    end do
  end function

  ! Finds the channels that should sample a point, given those in whose windows it lies.
  !
  ! MadEvent leaves all beyond five widths of a resonance to a group that does not map it. For a
  ! narrow one, that is a spike with 6% of the peak. So its near tails go to the group of the peak.
  function meant_for(p, is_open) result(meant)
    real(dp), intent(in) :: p(0:3, nexternal)
    logical(c_bool), intent(in) :: is_open(:)
    logical(c_bool) :: meant(size(is_open)), widened(size(is_open)), reached(mapconfig(0)), has_group(mapconfig(0))
    integer :: k
    meant = is_open
    ! The probes keep to MadEvent's windows.
    if (aiming .or. .not. any(groups%narrow)) return
    widened = meets_codes(p, max(small_width_treatment, least_width))
    reached = .false.
    has_group = .false.
    do k = 1, size(meant)
      if (is_open(k)) reached(channel_table(k)%config) = .true.
    end do
    do k = 1, size(meant)
      associate (config => channel_table(k)%config)
        if (groups(channel_table(k)%group)%narrow) meant(k) = widened(k) .and. reached(config)
        if (meant(k)) has_group(config) = .true.
      end associate
    end do
    meant = meant .or. (is_open .and. .not. has_group(channel_table%config))
  end function
end module
