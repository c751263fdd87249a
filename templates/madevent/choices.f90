! The discrete choices of a point: subprocess, beam mirror and, with nhel = 1, helicity.
module choices
  use services
  use madevent, only: nexternal, maxsproc, subprocesses, mirrorprocs, imirror, iproc, hel_picked, hel_jacobian, &
    isum_hel, xbk, cm_rap, limhel, nincoming, q2fact, fixed_fac_scale1, fixed_fac_scale2, &
    this_config, diagram_of, subprocess_weight, has_loops, mirror_shift
  use channels, only: channel_table, groups, in_group_order
  use tables, only: lanes, exact
  use matrix, only: kept, fill_lane, run_lanes, read_lane
  implicit none
  private
  public :: choice_table, reach, list_choices, select_choice, choice_chances, draw_choice, &
    as_selected, mirror_point

  type :: choice_setup
    integer :: subprocess, mirror, helicity
  end type

  type(choice_setup), allocatable :: choice_table(:)
  logical, allocatable :: reach(:, :)

contains

  ! Finds the helicities of `iproc` and `imirror` that pass MadEvent's own threshold at some point.
  function contributing(points, helicities) result(good)
    real(dp), intent(in) :: points(:, :, :)
    integer, intent(in) :: helicities
    logical :: good(helicities)
    real(dp) :: size_of(helicities)
    integer, parameter :: loop_points = 3
    integer :: k, done, n, lane
    good = .false.
    do k = 1, merge(min(size(points, 3), loop_points), size(points, 3), has_loops)
      do done = 0, helicities - 1, lanes(exact)
        n = min(lanes(exact), helicities - done)
        do lane = 1, n
          hel_picked = done + lane
          call fill_lane(lane, as_selected(points(:, :, k)))
        end do
        call run_lanes(exact, n)
        do lane = 1, n
          hel_picked = done + lane
          call read_lane(exact, lane)
          size_of(done + lane) = abs(kept%total)
        end do
      end do
      good = good .or. size_of > limhel * sum(size_of) / helicities
    end do
    if (.not. any(good)) good(1) = .true.
  end function

  ! `helicities` is how many there are to sample from, or 0 to sum over them.
  subroutine list_choices(points, helicities)
    real(dp), intent(in) :: points(:, :, :)
    integer, intent(in) :: helicities
    integer, allocatable :: sampled(:)
    integer :: subprocess, mirror, h, channel
    isum_hel = min(helicities, 1)
    hel_jacobian = 1
    allocate (choice_table(0))
    do subprocess = 1, subprocesses
      iproc = subprocess
      do mirror = 1, merge(2, 1, mirrorprocs(subprocess))
        imirror = mirror
        sampled = [-1]
        if (helicities > 0) sampled = pack([(h, h=1, helicities)], contributing(points, helicities))
        choice_table = [choice_table, &
                        (choice_setup(subprocess, mirror, sampled(h)), h=1, size(sampled))]
      end do
    end do
    allocate (reach(size(choice_table), size(channel_table)))
    do channel = 1, size(channel_table)
      do h = 1, size(choice_table)
        reach(h, channel) = groups(channel_table(channel)%group)%possible .and. &
          diagram_of(channel_table(channel)%config, choice_table(h)%subprocess) /= 0
      end do
    end do
  end subroutine

  subroutine select_choice(choice)
    integer, intent(in) :: choice
    iproc = choice_table(choice)%subprocess
    imirror = choice_table(choice)%mirror
    hel_picked = choice_table(choice)%helicity
  end subroutine

  ! Gives the momenta for the selected mirror. Even the matrix element needs that: the helicity of a
  ! particle at rest is its spin along z.
  function as_selected(p) result(q)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: q(0:3, nexternal)
    q = p
    if (imirror == 2) q(2:3, :) = -p(2:3, :)
  end function

  ! Turns a point, and MadEvent's record of its beams, into the mirror image, or back again.
  ! The partons exchange their beams, and keep their momentum fractions.
  subroutine mirror_point(p)
    real(dp), intent(inout) :: p(0:3, nexternal)
    p(2:3, :) = -p(2:3, :)
    xbk = xbk([2, 1])
    cm_rap = mirror_shift() - cm_rap
  end subroutine

  ! Gives the learned odds times the parton luminosity at a typical scale, up to a factor.
  function choice_chances(p, reachable, odds) result(chance)
    real(dp), intent(in) :: p(0:3, nexternal), odds(:)
    logical, intent(in) :: reachable(:)
    real(dp) :: chance(size(choice_table)), luminosity(maxsproc, 2), q(0:3, nexternal), typical
    ! The label sets another scale, at which a density that vanishes here does not.
    real(dp), parameter :: floor = 1e-3_dp
    integer :: k
    chance = merge(1, 0, reachable)
    if (subprocesses > 1 .or. mirrorprocs(1)) then
      typical = sum(sqrt(abs(p(0, nincoming + 1:)**2 - p(3, nincoming + 1:)**2))) / 2
      where (.not. [fixed_fac_scale1, fixed_fac_scale2]) q2fact = max(typical, 10.0_dp)**2
      this_config = channel_table(1)%config
      q = in_group_order(p, 1)
      luminosity = -1
      do k = 1, size(chance)
        if (.not. reachable(k)) cycle
        call select_choice(k)
        if (luminosity(iproc, imirror) < 0) luminosity(iproc, imirror) = subprocess_weight(q, 4)
        chance(k) = luminosity(iproc, imirror)
      end do
      if (.not. (sum(chance) > 0 .and. sum(chance) < huge(floor))) chance = 1
      chance = merge(chance + floor * sum(chance) / size(chance), 0.0_dp, reachable)
    end if
    chance = chance * odds
  end function

  subroutine draw_choice(p, reachable, odds, choice, probability)
    real(dp), intent(in) :: p(0:3, nexternal), odds(:)
    logical, intent(in) :: reachable(:)
    integer, intent(out) :: choice
    real(dp), intent(out) :: probability
    real(dp) :: chance(size(choice_table))
    chance = choice_chances(p, reachable, odds)
    choice = draw(chance)
    probability = chance(choice) / sum(chance)
    call select_choice(choice)
  end subroutine
end module
