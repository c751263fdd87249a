! Gives the outgoing particles of a Born point other masses, as an event needs for its shower.
!
! MadFKS does that by mapping the same point of the cube again. A point of a collider channel has
! none there, so we rescale momenta instead. As in MadFKS, the diagram's s-channels keep their masses.
!
! p: in the partonic frame. daughters: those of the s-channels -1, -2, ..., each after its own.
subroutine mn_put_on_shells(n, p, masses, lines, daughters)
  implicit none
  integer, parameter :: dp = kind(1d0), whole = 0, nobody = huge(1)
  integer, intent(in) :: n, lines, daughters(2, lines)
  real(dp), intent(inout) :: p(0:3, n)
  real(dp), intent(in) :: masses(n)
  real(dp) :: before(0:3, -lines:n), after(0:3, -lines:n), mass(-lines:n)
  integer :: mother(-lines:n), k

  mother = whole
  mother(whole:2) = nobody
  before(:, 1:) = p
  before(:, whole) = p(:, 1) + p(:, 2)
  mass(whole:) = [before(0, whole), abs(masses)]
  do k = 1, lines
    before(:, -k) = sum(before(:, daughters(:, k)), dim=2)
    mass(-k) = sqrt(max(before(0, -k)**2 - sum(before(1:, -k)**2), 0.0_dp))
    mother(daughters(:, k)) = -k
  end do
  ! A line that is too light for its daughters leaves them to its mother.
  do k = -1, -lines, -1
    if (mass(k) <= sum(mass, mother == k)) call dissolve(k)
  end do
  ! Beside a very soft parton the whole is too light, and the outer lines must give up their masses.
  do k = -lines, -1
    if (mother(k) == whole .and. mass(whole) <= sum(mass, mother == whole)) call dissolve(k)
  end do
  if (mass(whole) <= sum(mass, mother == whole)) return
  after = before
  call share_out(whole)
  do k = -lines, -1
    call share_out(k)
  end do
  p(:, 3:) = after(:, 3:)

contains

  subroutine dissolve(line)
    integer, intent(in) :: line
    where (mother == line) mother = mother(line)
    mother(line) = nobody
  end subroutine

  ! In the rest frame of a line, its daughters' momenta all shrink by one factor.
  subroutine share_out(line)
    integer, intent(in) :: line
    integer :: inside(count(mother == line)), j, step
    real(dp) :: q(0:3, size(inside)), squares(size(inside)), factor
    if (size(inside) < 2) return
    inside = pack([(j, j=-lines, n)], mother == line)
    do j = 1, size(inside)
      q(:, j) = boosted(before(:, inside(j)), before(:, line) * [1, -1, -1, -1], mass(line))
    end do
    squares = sum(q(1:, :)**2, dim=1)
    factor = 1
    do step = 1, 50
      q(0, :) = sqrt(mass(inside)**2 + factor**2 * squares)
      if (abs(sum(q(0, :)) / mass(line) - 1) < 1e-14_dp .or. step == 50) exit
      factor = abs(factor - (sum(q(0, :)) - mass(line)) / (factor * sum(squares / q(0, :))))
    end do
    do j = 1, size(inside)
      after(:, inside(j)) = boosted([q(0, j), factor * q(1:, j)], after(:, line), mass(line))
    end do
  end subroutine

  ! Boosts `q` out of the rest frame of `frame`, which has the mass `m`.
  pure function boosted(q, frame, m)
    real(dp), intent(in) :: q(0:3), frame(0:3), m
    real(dp) :: boosted(0:3)
    boosted(0) = dot_product(q, frame) / m
    boosted(1:) = q(1:) + frame(1:) * (q(0) + boosted(0)) / (frame(0) + m)
  end function
end subroutine
