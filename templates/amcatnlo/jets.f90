! The generalised kT algorithm (arXiv:0802.1189), behind the five routines by which aMC@NLO calls
! FastJet. For a handful of partons, FastJet spends most of its time on allocating memory.
!
!   d_ij = min(kT_i^2p, kT_j^2p) dR_ij^2 / R^2,    d_iB = kT_i^2p.
!
! Equal distances, and jets of equal pT, come out in FastJet's order. A Born with two jets has them.
module jets
  implicit none
  integer, parameter :: dp = kind(1d0)
  real(dp), parameter :: pi = acos(-1.0_dp)
  ! The rapidity of what goes along a beam.
  real(dp), parameter :: far = 1e5_dp

  type :: cluster
    real(dp) :: p(0:3), kt2, weight, rapidity, azimuth
    ! Its first and last parton, and when it was made. The partons are made first, in their order.
    integer :: first, last, birth
  end type

  ! Of the last clustering: the distance of each step, each parton's successor in its jet or 0,
  ! and each jet's first parton. The arrays may be longer than `partons`.
  integer :: partons = 0
  real(dp), allocatable :: distances(:)
  integer, allocatable :: successors(:), first_partons(:)

contains

  subroutine make_room(count)
    integer, intent(in) :: count
    partons = count
    if (allocated(distances)) then
      if (size(distances) >= count) return
      deallocate (distances, successors, first_partons)
    end if
    allocate (distances(count), successors(count), first_partons(count))
  end subroutine

  type(cluster) function cluster_of(p, power, first, last, birth) result(c)
    real(dp), intent(in) :: p(0:3), power
    integer, intent(in) :: first, last, birth
    real(dp) :: mass2
    c = cluster(p, p(1)**2 + p(2)**2, 1, 0, 0, first, last, birth)
    if (power == 1) then
      c%weight = c%kt2
    else if (power == -1) then
      c%weight = 1 / max(c%kt2, 1e-300_dp)
    else if (power /= 0) then
      c%weight = merge(c%kt2, max(c%kt2, 1e-300_dp), power > 0)**power
    end if
    if (partons == 1) return
    if (c%kt2 > 0) c%azimuth = atan2(p(2), p(1))
    if (c%azimuth < 0) c%azimuth = c%azimuth + 2 * pi
    if (c%kt2 == 0 .and. p(0) == abs(p(3))) then
      c%rapidity = merge(1, -1, p(3) >= 0) * (far + abs(p(3)))
    else
      mass2 = max(0.0_dp, (p(0) + p(3)) * (p(0) - p(3)) - c%kt2)
      c%rapidity = merge(-1, 1, p(3) > 0) * log((c%kt2 + mass2) / (p(0) + abs(p(3)))**2) / 2
    end if
  end function

  real(dp) function separation2(a, b)
    type(cluster), intent(in) :: a, b
    real(dp) :: turn
    turn = abs(a%azimuth - b%azimuth)
    if (turn > pi) turn = 2 * pi - turn
    separation2 = turn**2 + (a%rapidity - b%rapidity)**2
  end function

  ! Finds the least distance, times R^2. It is that of `pair`, whose second is 0 for the beam.
  subroutine find_closest(left, radius2, least, pair)
    type(cluster), intent(in) :: left(:)
    real(dp), intent(in) :: radius2
    real(dp), intent(out) :: least
    integer, intent(out) :: pair(2)
    real(dp) :: nearest, distance
    integer :: i, j, neighbour
    do i = 1, size(left)
      nearest = radius2
      neighbour = 0
      do j = 1, size(left)
        if (j == i) cycle
        distance = separation2(left(i), left(j))
        if (distance < nearest) neighbour = j
        if (distance < nearest) nearest = distance
      end do
      distance = nearest * left(i)%weight
      if (neighbour > 0) distance = nearest * min(left(i)%weight, left(neighbour)%weight)
      if (i > 1 .and. .not. distance < least) cycle
      least = distance
      pair = [i, neighbour]
    end do
  end subroutine

  ! Clusters all partons. The first `count` of `found` are the jets, by falling pT.
  subroutine find_jets(p, radius, power, found, count)
    real(dp), intent(in) :: p(0:3, partons), radius, power
    type(cluster), intent(out) :: found(partons)
    integer, intent(out) :: count
    type(cluster) :: left(partons)
    integer :: step, remaining, pair(2), k
    do k = 1, partons
      left(k) = cluster_of(p(:, k), power, k, k, k)
    end do
    successors = 0
    count = 0
    do step = 1, partons
      remaining = partons - step + 1
      call find_closest(left(:remaining), radius**2, distances(step), pair)
      distances(step) = distances(step) * (1 / radius**2)
      if (pair(2) == 0) then
        do k = count, 1, -1
          if (found(k)%kt2 > left(pair(1))%kt2) exit
          found(k + 1) = found(k)
        end do
        found(k + 1) = left(pair(1))
        count = count + 1
      else
        if (left(pair(1))%birth > left(pair(2))%birth) pair = pair([2, 1])
        associate (a => left(pair(1)), b => left(pair(2)))
          successors(a%last) = b%first
          left(minval(pair)) = cluster_of(a%p + b%p, power, a%first, b%last, partons + step)
        end associate
      end if
      left(maxval(pair)) = left(remaining)
    end do
  end subroutine

  real(dp) function pseudorapidity(c)
    type(cluster), intent(in) :: c
    pseudorapidity = far
    if (c%kt2 > 0) pseudorapidity = asinh(c%p(3) / sqrt(c%kt2))
  end function
end module

! Gives the jets above `least_pt`, and within `most_eta` if that is positive, by falling pT.
! `jet_of` has each parton's jet, or 0.
subroutine amcatnlo_fastjetppgenkt_etamax(p, n, radius, least_pt, most_eta, power, momenta, count, jet_of)
  use jets
  implicit none
  integer, intent(in) :: n
  real(dp), intent(in) :: p(0:3, n), radius, least_pt, most_eta, power
  real(dp), intent(inout) :: momenta(0:3, *)
  integer, intent(out) :: count, jet_of(n)
  type(cluster) :: found(n)
  integer :: all_jets, k, parton
  call make_room(n)
  call find_jets(p, radius, power, found, all_jets)
  jet_of = 0
  count = 0
  do k = 1, all_jets
    if (.not. found(k)%kt2 >= least_pt**2) cycle
    if (most_eta > 0) then
      if (abs(pseudorapidity(found(k))) > most_eta) cycle
    end if
    count = count + 1
    momenta(:, count) = found(k)%p
    first_partons(count) = found(k)%first
    parton = found(k)%first
    do while (parton > 0)
      jet_of(parton) = count
      parton = successors(parton)
    end do
  end do
end subroutine

subroutine amcatnlo_fastjetppgenkt(p, n, radius, least_pt, power, momenta, count, jet_of)
  use jets, only: dp
  implicit none
  integer, intent(in) :: n
  real(dp), intent(in) :: p(0:3, n), radius, least_pt, power
  real(dp), intent(inout) :: momenta(0:3, *)
  integer, intent(out) :: count, jet_of(n)
  call amcatnlo_fastjetppgenkt_etamax(p, n, radius, least_pt, -1.0_dp, power, momenta, count, jet_of)
end subroutine

! Lists the partons in a jet of the last clustering.
subroutine fastjetconstituents(jet, members, count)
  use jets
  implicit none
  integer, intent(in) :: jet
  integer, intent(out) :: members(*), count
  integer :: parton
  count = 0
  parton = first_partons(jet)
  do while (parton > 0)
    count = count + 1
    members(count) = parton
    parton = successors(parton)
  end do
end subroutine

! Gives the distance at which the last clustering went from n + 1 objects to n.
real(dp) function amcatnlo_fastjetdmerge(n) result(distance)
  use jets
  implicit none
  integer, intent(in) :: n
  if (n < 0) stop 'A merging scale was asked for with a negative number of jets.'
  distance = 0
  if (n < partons) distance = distances(partons - n)
end function

! Gives the largest distance up to that step.
real(dp) function amcatnlo_fastjetdmergemax(n) result(distance)
  use jets
  implicit none
  integer, intent(in) :: n
  if (n < 0) stop 'A merging scale was asked for with a negative number of jets.'
  distance = 0
  if (n < partons) distance = maxval(distances(:partons - n))
end function
