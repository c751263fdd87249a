! The paper's second prior: the product of a diagram's squared propagators.
!
! With sde_strategy = 2 MadEvent means the same, but writes (s - M)(s + M) for s - M^2, which has
! no resonance. Its weights still draw the label. These only guide the sampling.
module propagators
  use services
  use madevent, only: nexternal, nincoming, lmaxconfigs, maxamps, mapconfig, iforest, iproc, &
    small_width_treatment, diagram_of, read_propagators
  implicit none
  private
  public :: set_up_propagators, propagator_shares

  real(dp), dimension(-nexternal:0, lmaxconfigs) :: mass, width

contains

  subroutine set_up_propagators()
    call read_propagators(mass, width)
    where (width > 0) width = max(width, abs(mass) * small_width_treatment)
  end subroutine

  ! For each diagram of the current subprocess, up to a common factor.
  function propagator_shares(p) result(share)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: share(maxamps), q(0:3, -nexternal:nexternal), unit, s
    integer :: config, diagram, k
    q(:, 1:) = p
    q(:, 1:nincoming) = -p(:, :nincoming)
    unit = p(0, 1)**4
    share = 0
    do config = 1, mapconfig(0)
      diagram = diagram_of(config, iproc)
      if (diagram == 0) cycle
      share(diagram) = 1
      do k = -1, 3 - nexternal, -1
        q(:, k) = q(:, iforest(1, k, config)) + q(:, iforest(2, k, config))
        s = q(0, k)**2 - sum(q(1:, k)**2)
        associate (m => mass(k, config))
          share(diagram) = share(diagram) / (((s - m**2)**2 + (m * width(k, config))**2) / unit + 1e-30_dp)
        end associate
      end do
    end do
  end function
end module
