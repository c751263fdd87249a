! Products of a diagram's propagators, which guide the sampling and estimates, and never the physics.
!
! They are the paper's second prior. With sde_strategy = 2 MadEvent means the same, but 3.5.7
! writes (s - M)(s + M) for s - M^2, which has no resonance. Its weights still draw the label.
module propagators
  use services
  use madevent, only: nexternal, nincoming, maxamps, subprocesses, mapconfig, iforest, &
    idup, iproc, diagram_of, line_mass, line_width, line_power, stot, apply_channel_cuts
  use lorentz, only: square
  use channels, only: channel_table
  implicit none
  private
  public :: set_up_propagators, propagator_shares, subprocess_sizes, learn_channel_cuts, &
    estimate_channel_cuts

  ! A propagator that any number of diagrams may have. Bit k of `legs` is particle k + 1.
  type :: line
    integer :: legs
    ! What flows into it: particle -k, or an earlier line k.
    integer :: sources(2)
    real(dp) :: mass, width
    ! Whether the squared matrix element goes as its square, or only as its size.
    logical :: squared
  end type

  type(line), allocatable :: lines(:)
  integer, allocatable :: line_of(:, :)
  ! 1 where a subprocess has a config, if the subprocesses differ in that.
  real(dp), allocatable :: has_config(:, :)
  ! The diagram of each config in each subprocess, or 0.
  integer, allocatable :: diagrams(:, :)
  ! The formulas that MadEvent's versions have for sde_strategy = 2, and the one that this has.
  integer, parameter :: unknown = 0, without_resonance = 1, with_resonance = 2
  integer :: stock_formula = unknown

contains

  elemental logical function is_spacelike(legs)
    integer, intent(in) :: legs
    is_spacelike = ibits(legs, 0, nincoming) /= 0
  end function

  subroutine set_up_propagators()
    integer :: legs(-nexternal:nexternal), config, k
    integer :: numbers(-nexternal:nexternal)
    type(line) :: new_line
    allocate (lines(0), line_of(nexternal - 3, mapconfig(0)))
    legs(1:) = [(ibset(0, k - 1), k=1, nexternal)]
    numbers(1:) = [(-k, k=1, nexternal)]
    do config = 1, mapconfig(0)
      do k = -1, 3 - nexternal, -1
        legs(k) = sum(legs(iforest(:, k, config)))
        new_line = line(legs(k), numbers(iforest(:, k, config)), line_mass(k, config), line_width(k, config), &
                   line_width(k, config) > 0 .or. (line_power(k, config) == 2 .and. is_spacelike(legs(k))))
        line_of(-k, config) = findloc(lines%legs == new_line%legs .and. lines%mass == new_line%mass .and. &
                                      (lines%squared .eqv. new_line%squared), .true., dim=1)
        if (line_of(-k, config) == 0) lines = [lines, new_line]
        if (line_of(-k, config) == 0) line_of(-k, config) = size(lines)
        numbers(k) = line_of(-k, config)
      end do
    end do
    diagrams = reshape([((diagram_of(config, k), config=1, mapconfig(0)), k=1, subprocesses)], &
                       [mapconfig(0), subprocesses])
    has_config = min(diagrams, 1)
    if (all(has_config == 1)) deallocate (has_config)
  end subroutine

  subroutine process_poles(count, rows, codes, of_label) bind(c)
    integer(c_int32_t), intent(inout) :: count
    real(c_double), intent(inout) :: rows(3, count)
    integer(c_int32_t), intent(out) :: codes(nexternal), of_label(nexternal - 3, size(channel_table))
    integer :: k
    do k = 1, min(count, size(lines))
      rows(:, k) = [real(lines(k)%legs, dp), lines(k)%mass, lines(k)%width]
    end do
    of_label = line_of(:, channel_table%config) - 1
    count = size(lines)
    codes = idup(:, 1, 1)
  end subroutine

  ! Gives the squared momentum of each line.
  function virtualities(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: virtualities(size(lines)), q(0:3, -nexternal:size(lines))
    integer :: k
    do k = 1, nexternal
      q(:, -k) = merge(-1, 1, k <= nincoming) * p(:, k)
    end do
    do k = 1, size(lines)
      q(:, k) = q(:, lines(k)%sources(1)) + q(:, lines(k)%sources(2))
      virtualities(k) = square(q(:, k))
    end do
  end function

  ! Gives the squared size of each propagator, in units of the beam energy.
  function squares(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: squares(size(lines)), unit
    unit = p(0, 1)**4
    squares = unit / ((virtualities(p) - lines%mass**2)**2 + (lines%mass * lines%width)**2 + 1e-30_dp * unit)
  end function

  pure real(dp) function product_over(config, factors) result(total)
    integer, intent(in) :: config
    real(dp), intent(in) :: factors(size(lines))
    integer :: k
    total = 1
    do k = 1, nexternal - 3
      total = total * factors(line_of(k, config))
    end do
  end function

  ! Multiplies the factors of its lines, for each diagram of the current subprocess.
  function products(factors) result(share)
    real(dp), intent(in) :: factors(size(lines))
    real(dp) :: share(maxamps)
    integer :: config
    share = 0
    do config = 1, mapconfig(0)
      if (diagrams(config, iproc) /= 0) share(diagrams(config, iproc)) = product_over(config, factors)
    end do
  end function

  ! Gives the share of each diagram of the current subprocess, up to a common factor.
  function propagator_shares(p) result(share)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: share(maxamps)
    share = products(squares(p))
  end function

  ! Does what `apply_channel_cuts` does, but works out each line once and not once for each diagram.
  subroutine estimate_channel_cuts(p, share)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp), intent(inout) :: share(maxamps)
    real(dp) :: factors(size(lines)), off, damping
    integer :: k
    if (stock_formula == unknown) then
      call apply_channel_cuts(p, share)
      return
    end if
    factors = virtualities(p)
    do k = 1, size(lines)
      off = merge(factors(k), factors(k)**2, stock_formula == with_resonance) - lines(k)%mass**2
      damping = (lines(k)%mass * lines(k)%width)**2
      if (is_spacelike(lines(k)%legs)) then
        factors(k) = 1 / (off + 1e-10_dp * stot)**2
      else if (stock_formula == with_resonance) then
        factors(k) = 1 / (off**2 + damping)
      else
        factors(k) = (off**2 - damping) / (off**2 + damping)**2
      end if
    end do
    share = products(factors)
  end subroutine

  ! Takes the formula that gives MadEvent's own weights at all these points, if one does.
  subroutine learn_channel_cuts(points)
    real(dp), intent(in) :: points(:, :, :)
    real(dp) :: ours(maxamps), theirs(maxamps)
    logical :: same
    integer :: formula, k
    do formula = without_resonance, with_resonance
      stock_formula = formula
      same = size(points, 3) > 0
      do k = 1, size(points, 3)
        iproc = 1 + mod(k, subprocesses)
        theirs = 0
        theirs(pack(diagrams(:, iproc), diagrams(:, iproc) /= 0)) = 1
        call apply_channel_cuts(points(:, :, k), theirs)
        call estimate_channel_cuts(points(:, :, k), ours)
        same = same .and. all(abs(ours - theirs) <= 1e-4_dp * abs(theirs))
      end do
      if (same) exit
      stock_formula = unknown
    end do
    iproc = 1
  end subroutine

  ! Guesses how the matrix elements of the subprocesses compare at a point.
  function subprocess_sizes(p) result(sizes)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: sizes(subprocesses), factors(size(lines))
    real(dp), parameter :: least = 0.01_dp
    integer :: config
    sizes = 1
    if (.not. allocated(has_config)) return
    factors = squares(p)
    where (.not. lines%squared) factors = sqrt(factors)
    sizes = matmul([(product_over(config, factors), config=1, mapconfig(0))], has_config)
    sizes = merge(sizes / maxval(sizes) + least, 1.0_dp, maxval(sizes) > 0 .and. sum(sizes) < huge(least))
  end function
end module
