! The audit's mapping: MadEvent's for a diagram, but aimed at one of its poles.
!
! MadEvent maps only the poles that the run card leaves open, and draws the masses from the inside
! out, so it seldom leaves room for a resonance above two heavier ones. Here each line of the
! diagram is the aim of a share of the points, whatever the cards say. The density of a point is
! the mean over all aims, of which number 0 is MadEvent's own choice.
module poles
  use services
  use madevent, only: nexternal, nincoming, maxinvar, iforest, gforcebw, pmass, stot, &
    lpp, pdlabel, bwcutoff, line_mass, line_width
  use peaks
  implicit none
  private
  public :: set_up_poles, aiming, line_at, take_aim, aimed_invariant, aim_factor, has_line_narrower

  integer :: lines
  ! MadEvent counts a resonance as on its peak within so many widths.
  real(dp), parameter :: on_peak = 5
  ! A pole without a width is followed down to this share of the collider's s.
  real(dp), parameter :: closest = 1e-13_dp

  logical :: aiming = .false.

  ! These describe the point under way. Line k is -k in MadEvent's lists, and `drawn` is -1 until its mass is.
  integer :: config, aim
  integer, allocatable :: line_at(:), parent(:), sibling(:)
  logical, allocatable :: spacelike(:)
  real(dp), allocatable :: mass(:), width(:), window(:, :), drawn(:), density(:)

contains

  subroutine set_up_poles()
    lines = nexternal - 3
    allocate (line_at(maxinvar), source=0)
    allocate (parent(lines), sibling(lines), spacelike(lines), mass(lines), width(lines), &
              window(2, lines), drawn(lines), density(0:lines))
  end subroutine

  ! Tells whether a config has a resonance whose width is under `share` of its mass.
  logical function has_line_narrower(chosen, share)
    integer, intent(in) :: chosen
    real(dp), intent(in) :: share
    associate (widths => line_width(:, chosen))
      has_line_narrower = any(widths > 0 .and. widths < share * line_mass(:, chosen))
    end associate
  end function

  ! `codes` has 1 for each resonance in turn that the group keeps on its peak.
  subroutine take_aim(chosen, codes)
    integer, intent(in) :: chosen, codes(:)
    integer :: k, j, resonances
    config = chosen
    aim = int(random() * (lines + 1))
    density = 1
    drawn = -1
    parent = 0
    line_at = 0
    resonances = 0
    do k = 1, lines
      associate (daughters => iforest(:, -k, config))
        spacelike(k) = (daughters(1) > 0 .and. daughters(1) <= nincoming) .or. any(spacelike(:k - 1))
        mass(k) = line_mass(-k, config)
        width(k) = merge(0.0_dp, line_width(-k, config), spacelike(k))
        window(:, k) = [0.0_dp, sqrt(stot)]
        if (width(k) > 0) then
          resonances = resonances + 1
          if (codes(resonances) == 1) window(:, k) = mass(k) + [-1, 1] * on_peak * width(k)
          if (gforcebw(-k, config) == 1) window(:, k) = mass(k) + [-1, 1] * bwcutoff * width(k)
          window(1, k) = max(window(1, k), 0.0_dp)
        end if
        do j = 1, 2
          if (spacelike(k) .or. daughters(j) > 0) cycle
          parent(-daughters(j)) = k
          sibling(-daughters(j)) = daughters(3 - j)
        end do
      end associate
      if (nincoming == 1 .or. k < lines .or. spacelike(k)) then
        line_at(k) = k
      else if (any(lpp /= 0) .and. all(abs(lpp) /= 9) .and. pdlabel /= 'dressed') then
        ! The partonic s has the first coordinate after those of the final state.
        line_at(3 * (nexternal - 2) - 3) = k
      end if
    end do
  end subroutine

  ! Gives the least mass of a particle, or of a line by its negative number.
  recursive real(dp) function least_mass(node) result(least)
    integer, intent(in) :: node
    if (node > 0) then
      least = abs(pmass(node))
    else if (drawn(-node) >= 0) then
      least = drawn(-node)
    else
      least = max(window(1, -node), &
                  least_mass(iforest(1, node, config)) + least_mass(iforest(2, node, config)))
    end if
  end function

  ! Gives the largest mass that leaves the lines around in their windows, and `target` on its peak.
  recursive real(dp) function most_mass(line, target) result(most)
    integer, intent(in) :: line, target
    real(dp) :: around
    most = window(2, line)
    if (parent(line) == 0) return
    associate (k => parent(line))
      around = drawn(k)
      if (around < 0) around = most_mass(k, target)
      if (drawn(k) < 0 .and. k == target .and. width(k) > 0) &
        around = min(around, mass(k) + on_peak * width(k))
    end associate
    most = max(0.0_dp, min(most, around - least_mass(sibling(line))))
  end function

  ! Does `spread_invariant` for `line` when aiming at `target`. `pole` and `spread` are MadEvent's.
  subroutine spread_for(target, line, u, bounds, pole, spread, x, slope)
    integer, intent(in) :: target, line
    real(dp), intent(in) :: u, bounds(2), pole, spread
    real(dp), intent(inout) :: x
    real(dp), intent(out) :: slope
    real(dp) :: lower, upper, centre, distance
    lower = bounds(1)
    upper = bounds(2)
    if (.not. spacelike(line)) then
      lower = max(lower, window(1, line)**2 / stot)
      upper = min(upper, most_mass(line, target)**2 / stot)
    end if
    slope = 0
    if (u >= 0) x = bounds(1)
    if (.not. lower < upper .or. (u < 0 .and. (x < lower .or. x > upper))) return
    centre = merge(-1, 1, spacelike(line)) * mass(line)**2 / stot
    if (target /= line) then
      call spread_invariant(u, lower, upper, pole, spread, x, slope)
    else if (width(line) > 0) then
      call spread_invariant(u, lower, upper, centre, mass(line) * width(line) / stot, x, slope)
    else
      distance = x - centre
      call spread_invariant(u, lower - centre, upper - centre, 0.0_dp, closest, distance, slope)
      if (u >= 0) x = max(lower, min(upper, centre + distance))
    end if
  end subroutine

  ! Takes the place of `spread_invariant`, for the invariant of a line over the collider's s.
  subroutine aimed_invariant(line, u, lower, upper, pole, spread, x, slope)
    integer, intent(in) :: line
    real(dp), intent(in) :: u, lower, upper, pole, spread
    real(dp), intent(out) :: x, slope
    real(dp) :: other
    integer :: target
    call spread_for(aim, line, u, [lower, upper], pole, spread, x, slope)
    do target = 0, lines
      if (target == aim) cycle
      call spread_for(target, line, -1.0_dp, [lower, upper], pole, spread, x, other)
      density(target) = merge(density(target) * slope / other, 0.0_dp, other > 0)
    end do
    if (.not. spacelike(line)) drawn(line) = sqrt(x * stot)
  end subroutine

  ! Gives the density of the aim that was taken, over the mean of all.
  real(dp) function aim_factor()
    aim_factor = size(density) / sum(density)
  end function
end module
