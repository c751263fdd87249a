! Products of a diagram's propagators, which guide the sampling and never the physics.
!
! They are the paper's second prior. With sde_strategy = 2 MadEvent means the same, but 3.5.7
! writes (s - M)(s + M) for s - M^2, which has no resonance. Its weights still draw the label.
module propagators
  use services
  use madevent, only: nexternal, nincoming, lmaxconfigs, maxamps, subprocesses, mapconfig, iforest, &
    idup, iproc, small_width_treatment, diagram_of, read_propagators
  use channels, only: channel_table
  implicit none
  private
  public :: set_up_propagators, propagator_shares, subprocess_sizes

  ! A propagator that any number of diagrams may have. Bit k of `legs` is particle k + 1.
  type :: line
    integer :: legs
    real(dp) :: mass, width
    ! Whether the squared matrix element goes as its square, or only as its size.
    logical :: squared
  end type

  type(line), allocatable :: lines(:)
  integer, allocatable :: line_of(:, :)
  ! 1 where a subprocess has a config, if the subprocesses differ in that.
  real(dp), allocatable :: has_config(:, :)

contains

  subroutine set_up_propagators()
    real(dp), allocatable :: mass(:, :), width(:, :)
    integer, allocatable :: power(:, :)
    integer :: legs(-nexternal:nexternal), config, k
    type(line) :: own
    allocate (mass(-nexternal:0, lmaxconfigs), width(-nexternal:0, lmaxconfigs), &
              power(-nexternal:0, lmaxconfigs), lines(0), line_of(nexternal - 3, mapconfig(0)))
    call read_propagators(mass, width, power)
    where (width > 0) width = max(width, abs(mass) * small_width_treatment)
    legs(1:) = [(ibset(0, k - 1), k=1, nexternal)]
    do config = 1, mapconfig(0)
      do k = -1, 3 - nexternal, -1
        legs(k) = sum(legs(iforest(:, k, config)))
        own = line(legs(k), mass(k, config), width(k, config), width(k, config) > 0 .or. &
                   (power(k, config) == 2 .and. ibits(legs(k), 0, nincoming) /= 0))
        line_of(-k, config) = findloc(lines%legs == own%legs .and. lines%mass == own%mass .and. &
                                      (lines%squared .eqv. own%squared), .true., dim=1)
        if (line_of(-k, config) > 0) cycle
        lines = [lines, own]
        line_of(-k, config) = size(lines)
      end do
    end do
    has_config = reshape([((min(diagram_of(config, k), 1), k=1, subprocesses), config=1, mapconfig(0))], &
                         [subprocesses, mapconfig(0)])
    if (all(has_config == 1)) deallocate (has_config)
  end subroutine

  subroutine process_poles(count, rows, codes, of_label) bind(c)
    integer(c_int32_t), intent(inout) :: count
    real(c_double), intent(inout) :: rows(3, count)
    integer(c_int32_t), intent(out) :: codes(nexternal), of_label(nexternal - 3, size(channel_table))
    integer :: k
    do k = 1, min(count, size(lines))
      rows(:, k) = [real(lines(k)%legs, dp), abs(lines(k)%mass), lines(k)%width]
    end do
    of_label = line_of(:, channel_table%config) - 1
    count = size(lines)
    codes = idup(:, 1, 1)
  end subroutine

  ! The squared size of each propagator, in units of the beam energy.
  function squares(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: squares(size(lines)), q(0:3), unit
    integer :: k, j
    unit = p(0, 1)**4
    do k = 1, size(lines)
      q = 0
      do j = 1, nexternal
        if (btest(lines(k)%legs, j - 1)) q = q + merge(-1, 1, j <= nincoming) * p(:, j)
      end do
      associate (m => lines(k)%mass, s => q(0)**2 - sum(q(1:)**2))
        squares(k) = unit / ((s - m**2)**2 + (m * lines(k)%width)**2 + 1e-30_dp * unit)
      end associate
    end do
  end function

  ! For each diagram of the current subprocess, up to a common factor.
  function propagator_shares(p) result(share)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: share(maxamps), factors(size(lines))
    integer :: config
    factors = squares(p)
    share = 0
    do config = 1, mapconfig(0)
      if (diagram_of(config, iproc) /= 0) share(diagram_of(config, iproc)) = product(factors(line_of(:, config)))
    end do
  end function

  ! A guess at how the matrix elements of the subprocesses compare at a point.
  function subprocess_sizes(p) result(sizes)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: sizes(subprocesses), factors(size(lines))
    real(dp), parameter :: least = 0.01_dp
    integer :: config
    sizes = 1
    if (.not. allocated(has_config)) return
    factors = squares(p)
    where (.not. lines%squared) factors = sqrt(factors)
    sizes = 0
    do config = 1, mapconfig(0)
      sizes = sizes + has_config(:, config) * product(factors(line_of(:, config)))
    end do
    sizes = merge(sizes / maxval(sizes) + least, 1.0_dp, maxval(sizes) > 0 .and. sum(sizes) < huge(least))
  end function
end module
