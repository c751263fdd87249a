! What the collider channels of the Born are made from. The cuts are those on the Born's own terms.
! A Born point that fails them may still have an emission that passes.
module facts
  use services
  use described
  use streams, only: diagrams
  use points, only: born_legs, codes => born_codes, born_masses, lpp, collider_s
  use mint_module, only: iconfigs
  implicit none
  private

  type(span), parameter :: unbounded = span(0, -1)
  ! With most showers, MadFKS keeps the mass of a resonance that radiates, through its own mapping.
  logical, public :: needs_own_mapping = .false.

  logical, external :: mn_is_jet

contains

  subroutine process_run_facts(run) bind(c)
    type(run_facts), intent(out) :: run
    real(dp) :: jet_pt, lepton_pt, photon_pt, lepton_masses(2)
    call mn_cuts(jet_pt, lepton_pt, photon_pt, lepton_masses)
    run = run_facts(sqrt(collider_s), 0, 0, jet_pt, unbounded, unbounded, unbounded, unbounded, 1, 1, &
                    merge(0, size(diagrams), needs_own_mapping .or. any(lpp == 0)))
  end subroutine

  subroutine process_particle_facts(particles, pairs, flavours) bind(c)
    type(particle_facts), intent(out) :: particles(born_legs)
    type(pair_facts), intent(out) :: pairs(born_legs, born_legs)
    integer(c_int32_t), intent(out) :: flavours(born_legs)
    real(dp) :: jet_pt, lepton_pt, photon_pt, lepton_masses(2)
    real(dp) :: least_pt(3:born_legs), least_mass(3:born_legs, 3:born_legs)
    integer :: i, j, jet
    call mn_cuts(jet_pt, lepton_pt, photon_pt, lepton_masses)
    call mn_cuts_by_code(least_pt, least_mass)
    flavours = codes
    pairs = pair_facts(unbounded, unbounded, 0)
    do i = 3, born_legs
      jet = merge(1, 0, mn_is_jet(codes(i)))
      if (jet == 1) least_pt(i) = jet_pt
      if (is_charged_lepton(codes(i))) least_pt(i) = lepton_pt
      if (codes(i) == 22) least_pt(i) = photon_pt
      particles(i) = particle_facts(abs(born_masses(i)), -1, span(least_pt(i), -1), jet, jet, 0, 0)
      do j = i + 1, born_legs
        pairs(j, i)%mass%least = least_mass(i, j)
        if (codes(i) * codes(j) > 0 .or. .not. all(is_charged_lepton(codes([i, j])))) cycle
        pairs(j, i)%mass%least = merge(maxval(lepton_masses), lepton_masses(1), codes(i) == -codes(j))
      end do
    end do
  end subroutine

  elemental logical function is_charged_lepton(code)
    integer, intent(in) :: code
    is_charged_lepton = any(abs(code) == [11, 13, 15])
  end function

  subroutine process_diagram_facts(lines) bind(c)
    type(line_facts), intent(out) :: lines(born_legs - 3, size(diagrams))
    integer :: k, j
    do k = 1, size(diagrams)
      do j = 1, born_legs - 3
        associate (line => lines(j, k))
          call mn_line(iconfigs(k), -j, line%mass, line%width, line%daughters, line%code)
          line%forced = 0
        end associate
      end do
    end do
  end subroutine
end module
