! e+ e- > mu+ mu- a at 1 TeV: all eight tree diagrams, with massless leptons and with the
! parameters and cuts of MG5's default cards. Particles are numbered in that order.
module amplitudes
  use services, only: dp, pi
  implicit none
  private
  public :: diagrams, dot, energy, z_mass, z_width, alpha

  real(dp), parameter :: energy = 1000, z_mass = 91.188_dp, z_width = 2.441404_dp
  real(dp), parameter :: alpha = 1 / 132.507_dp, fermi = 1.16639e-5_dp
  real(dp), parameter :: sin2 = 0.5_dp - sqrt(0.25_dp - pi * alpha / (sqrt(2.0_dp) * fermi * z_mass**2))
  ! A charged lepton's coupling to the Z over that to the photon, by chirality.
  real(dp), parameter :: z_charge(-1:1) = [sin2 - 0.5_dp, 0.0_dp, sin2] / sqrt(sin2 * (1 - sin2))
  complex(dp), parameter :: i = (0, 1)

contains

  pure real(dp) function dot(p, q)
    real(dp), intent(in) :: p(0:3), q(0:3)
    dot = p(0) * q(0) - sum(p(1:) * q(1:))
  end function

  ! The Weyl spinor of chirality `hand` = +-1.
  pure function spinor(p, hand) result(u)
    real(dp), intent(in) :: p(0:3)
    integer, intent(in) :: hand
    complex(dp) :: u(2)
    u = [0.0_dp, sqrt(2 * p(0))]
    if (p(0) + p(3) > 0) u = [cmplx(p(0) + p(3), 0, dp), cmplx(p(1), p(2), dp)] / sqrt(p(0) + p(3))
    if (hand < 0) u = [-conjg(u(2)), conjg(u(1))]
  end function

  ! (a0 - hand sigma.a) u
  pure function slash(a, hand, u) result(v)
    complex(dp), intent(in) :: a(0:3), u(2)
    integer, intent(in) :: hand
    complex(dp) :: v(2)
    v = a(0) * u - hand * [a(3) * u(1) + (a(1) - i * a(2)) * u(2), (a(1) + i * a(2)) * u(1) - a(3) * u(2)]
  end function

  pure function current(out, in, hand) result(j)
    complex(dp), intent(in) :: out(2), in(2)
    integer, intent(in) :: hand
    complex(dp) :: j(0:3), c(2)
    c = conjg(out)
    j = [sum(c * in), hand * (c(1) * in(2) + c(2) * in(1)), hand * i * (c(2) * in(1) - c(1) * in(2)), &
         hand * (c(1) * in(1) - c(2) * in(2))]
  end function

  ! A fermion line with two vertices, `a` nearer to `out`, and momentum q between them.
  pure complex(dp) function line(out, a, q, b, in, hand)
    complex(dp), intent(in) :: out(2), in(2), a(0:3), b(0:3)
    real(dp), intent(in) :: q(0:3)
    integer, intent(in) :: hand
    line = dot_product(out, slash(a, hand, slash(cmplx(q, 0, dp), -hand, slash(b, hand, in)))) / dot(q, q)
  end function

  pure function outgoing_photon(k, helicity) result(e)
    real(dp), intent(in) :: k(0:3)
    integer, intent(in) :: helicity
    complex(dp) :: e(0:3)
    real(dp) :: kt
    kt = hypot(k(1), k(2))
    e(0) = 0
    e(1:) = ([k(1) * k(3), k(2) * k(3), -kt**2] / k(0) - helicity * i * [-k(2), k(1), 0.0_dp]) &
            / (kt * sqrt(2.0_dp))
  end function

  ! The photon leaves the e+ or e- (1-2 with a virtual photon, 3-4 with a Z), or the mu+ or mu-
  ! (5-6 and 7-8). `electron` and `muon` are the chiralities of the two lines.
  pure function diagrams(p, electron, muon, photon) result(a)
    real(dp), intent(in) :: p(0:3, 5)
    integer, intent(in) :: electron, muon, photon
    complex(dp) :: a(8), u(2, 4), e(0:3), j(0:3), initial(2), final(2)
    real(dp) :: pair
    u = reshape([spinor(p(:, 1), electron), spinor(p(:, 2), electron), &
                 spinor(p(:, 3), muon), spinor(p(:, 4), muon)], [2, 4])
    e = outgoing_photon(p(:, 5), photon)
    j = current(u(:, 4), u(:, 3), muon)
    initial = [line(u(:, 1), e, p(:, 5) - p(:, 1), j, u(:, 2), electron), &
               line(u(:, 1), j, p(:, 2) - p(:, 5), e, u(:, 2), electron)]
    j = current(u(:, 1), u(:, 2), electron)
    final = [line(u(:, 4), j, -p(:, 3) - p(:, 5), e, u(:, 3), muon), &
             line(u(:, 4), e, p(:, 4) + p(:, 5), j, u(:, 3), muon)]
    pair = 2 * dot(p(:, 3), p(:, 4))
    a = sqrt(4 * pi * alpha)**3 &
        * [initial / pair, initial * z_exchange(pair), final / energy**2, final * z_exchange(energy**2)]
  contains
    pure complex(dp) function z_exchange(s)
      real(dp), intent(in) :: s
      z_exchange = z_charge(electron) * z_charge(muon) / (s - z_mass**2 + i * z_mass * z_width)
    end function
  end function
end module

! One channel per diagram. Two channels that differ by a reflection or by exchanging the muons
! form a group.
module process
  use services
  use amplitudes
  use peaks
  implicit none
  private

  real(dp), parameter :: least_pt = 10, most_eta = 2.5_dp, least_distance = 0.4_dp
  real(dp), parameter :: picobarns = 389379660, alpha_s = 0.118_dp

  type, bind(c) :: event_record
    real(c_double) :: p(0:3, 5)
    integer(c_int32_t) :: helicity(5), label
  end type

contains

  subroutine process_open(shape) bind(c)
    type(process_shape), intent(out) :: shape
    type(event_record) :: record
    shape = process_shape(5, 5, 2, 8, 1, storage_size(record) / storage_size(1.0_dp), 1)
  end subroutine

  subroutine process_describe(group, reach) bind(c)
    integer(c_int32_t), intent(out) :: group(8), reach(8)
    group = [0, 0, 1, 1, 2, 2, 3, 3]
    reach = 1
  end subroutine

  ! This process makes no estimates, so its points are exact already.
  subroutine process_refine(record, value, bias) bind(c)
    real(c_double), intent(inout) :: record(*), value, bias
  end subroutine

  ! A pair of some mass recoils against the third particle, and decays.
  subroutine map_point(u, channel, p, jacobian)
    real(dp), intent(in) :: u(5)
    integer, intent(in) :: channel
    real(dp), intent(out) :: p(0:3, 5), jacobian
    real(dp), parameter :: s = energy**2, soft = 30, z2 = z_mass**2, zw = z_mass * z_width
    real(dp) :: m2, lower, edge, c, axis(3), polar(3), around(3), across(3), recoil, z, phi
    integer :: order(3)
    logical :: resonant
    ! A soft photon from a beam is a peak at the heavy end, which gets a share of the axis.
    lower = merge(0.75_dp, 1.0_dp, channel <= 4)
    edge = merge(s / 2, s, channel <= 4)
    if (u(1) > lower) then
      call spread_invariant((1 - u(1)) / (1 - lower), 0.0_dp, s - edge, 0.0_dp, energy * least_pt, m2, jacobian)
      m2 = s - m2
      jacobian = jacobian / (1 - lower)
    else
      resonant = channel == 3 .or. channel == 4
      call spread_invariant(u(1) / lower, 0.0_dp, edge, merge(z2, 0.0_dp, resonant), merge(zw, soft, resonant), &
                            m2, jacobian)
      jacobian = jacobian / lower
    end if
    c = tanh(most_eta * (2 * u(2) - 1)) * merge(-1, 1, channel == 2 .or. channel == 4)
    jacobian = jacobian * most_eta * (1 - c**2) * (1 - m2 / s) / (2 * pi * (8 * pi)**2)
    phi = 2 * pi * u(3)
    axis = [sqrt(1 - c**2) * cos(phi), sqrt(1 - c**2) * sin(phi), c]
    polar = [c * cos(phi), c * sin(phi), -sqrt(1 - c**2)]
    around = [-sin(phi), cos(phi), 0.0_dp]
    order = [5, 3, 4]
    if (channel > 4) order = merge([4, 3, 5], [3, 4, 5], mod(channel, 2) == 1)
    p(:, 1) = energy / 2 * [1, 0, 0, 1]
    p(:, 2) = energy / 2 * [1, 0, 0, -1]
    recoil = (s - m2) / (2 * energy)
    p(:, order(1)) = recoil * [1.0_dp, axis]
    ! z is the decay product's share of the pair's light-cone momentum, uniform like its angle.
    z = u(4)
    across = sqrt(m2 * z * (1 - z)) * (cos(2 * pi * u(5)) * polar + sin(2 * pi * u(5)) * around)
    associate (plus => z * energy / 2, minus => (1 - z) * m2 / energy / 2)
      p(:, order(2)) = [plus + minus, across - (plus - minus) * axis]
    end associate
    p(:, order(3)) = p(:, 1) + p(:, 2) - p(:, order(1)) - p(:, order(2))
  end subroutine

  logical function passes_cuts(p)
    real(dp), intent(in) :: p(0:3, 3)
    real(dp) :: pt(3), eta(3), phi(3), turn(3)
    pt = hypot(p(1, :), p(2, :))
    passes_cuts = all(pt > least_pt)
    if (.not. passes_cuts) return
    eta = asinh(p(3, :) / pt)
    phi = atan2(p(2, :), p(1, :))
    turn = pi - abs(pi - abs(phi - cshift(phi, 1)))
    passes_cuts = all(abs(eta) < most_eta) .and. all(hypot(eta - cshift(eta, 1), turn) > least_distance)
  end function

  subroutine process_point(unit, channel, odds, value, bias, choice, prior, p, rapidity, &
                           mirrored, record) bind(c)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: unit(5), odds(1)
    real(c_double), intent(inout) :: value, bias, p(0:3, 5), rapidity
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout) :: prior(8)
    type(event_record), intent(inout) :: record
    real(dp) :: jacobian, squares(8), singles(8)
    complex(dp) :: a(8)
    integer :: k, signs(3, 8)
    call map_point(unit, channel, p, jacobian)
    if (.not. passes_cuts(p(:, 3:))) return
    singles = 0
    do k = 1, 8
      signs(:, k) = merge(1, -1, btest(k, [0, 1, 2]))
      a = diagrams(p, signs(1, k), signs(2, k), signs(3, k))
      squares(k) = abs(sum(a))**2
      singles = singles + real(a * conjg(a), dp)
    end do
    choice = 0
    prior = real(singles / sum(singles))
    value = sum(squares) / 4 * jacobian / (2 * energy**2) * picobarns
    k = draw(squares)
    record = event_record(p, signs([1, 1, 2, 2, 3], k) * [-1, 1, -1, 1, 1], draw(singles))
  end subroutine

  subroutine process_event(record) bind(c)
    type(event_record), intent(in) :: record
    integer, parameter :: pdg(5) = [-11, 11, -13, 13, 22]
    integer(c_int32_t) :: codes(7, 6)
    real(dp) :: p(0:4, 6), pair(0:3)
    integer :: k, row, n
    logical :: resonant
    pair = record%p(:, 3) + record%p(:, 4)
    resonant = (record%label == 3 .or. record%label == 4) &
               .and. abs(sqrt(dot(pair, pair)) - z_mass) < 15 * z_width
    n = merge(6, 5, resonant)
    codes(:, 3) = [23, 1, 2, 0, 0, 2, 0]
    p(:, 3) = [pair, sqrt(dot(pair, pair))]
    do k = 1, 5
      row = merge(k, k + n - 5, k < 3)
      codes(:, row) = [pdg(k), 1, 2, 0, 0, 1, record%helicity(k)]
      if (k < 3) codes([2, 3, 6], row) = [0, 0, -1]
      if (resonant .and. (k == 3 .or. k == 4)) codes(2:3, row) = 3
      p(:, row) = [record%p(:, k), 0.0_dp]
    end do
    call put_particles(n, 1, 1.0_dp, energy, alpha, alpha_s, codes, p)
    call put_line('</event>')
  end subroutine
end module
