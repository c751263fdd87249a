! Squared matrix elements of given events under other parameters, for reweighting.
!
! These are MG5's stand-alone matrix elements: no run card is read, so a small width stays as it is,
! and t-channel propagators have their widths.
! Nothing is pruned from the tables, as a coupling that was zero for the events may not be so now.
module squares
  use services
  use madevent, only: nexternal, nincoming, maxproc, subprocesses, iproc, idup, join_madevent
  use tables
  implicit none
  private

  type, bind(c) :: matrices_shape
    integer(c_int32_t) :: particles, incoming, subprocesses, flavours
  end type

contains

  subroutine process_open_matrices(shape) bind(c)
    type(matrices_shape), intent(out) :: shape
    real(dp) :: spacelike
    common /mn_widths/ spacelike
    spacelike = 1
    call join_madevent()
    call mn_read_parameters()
    call open_tables()
    shape = matrices_shape(nexternal, nincoming, subprocesses, maxproc)
  end subroutine

  subroutine process_flavours(codes) bind(c)
    integer(c_int32_t), intent(out) :: codes(nexternal, maxproc, subprocesses)
    codes = idup(:, :, :subprocesses)
  end subroutine

  subroutine process_set_parameters(n, names, values) bind(c)
    integer(c_int), value :: n
    character(kind=c_char), intent(in) :: names(64, n)
    real(c_double), intent(in) :: values(n)
    integer :: k
    do k = 1, n
      call mn_change_card('p.' // transfer(names(:, k), repeat(' ', 64)), values(k))
    end do
    call mn_read_parameters()
  end subroutine

  ! Boosts to the incoming particles' rest frame, where helicities are defined. As in MG5, a p_z that
  ! is only the rounding of the event file becomes 0: the spin of a particle at rest is along z.
  function at_rest(p) result(q)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: q(0:3, nexternal), whole(0:3), mass
    q = p
    ! Beams that are not along z have been boosted to the run card's `me_frame`.
    if (nincoming == 1 .or. any(p(1:2, 1) /= 0)) return
    whole = p(:, 1) + p(:, 2)
    mass = sqrt(whole(0)**2 - whole(3)**2)
    q(0, :) = whole(0) / mass * p(0, :) - whole(3) / mass * p(3, :)
    q(3, :) = whole(0) / mass * p(3, :) - whole(3) / mass * p(0, :)
    where (abs(q(3, :)) < 1e-6_dp * q(0, :)) q(3, :) = 0
  end function

  subroutine process_squares(subprocess, n, scales, momenta, helicities, values) bind(c)
    integer(c_int), value :: subprocess, n
    real(c_double), intent(in) :: scales(2, n), momenta(0:3, nexternal, n)
    integer(c_int32_t), intent(in), optional :: helicities(nexternal, n)
    real(c_double), intent(out) :: values(n)
    real(dp), allocatable :: p(:, :, :)
    integer :: done, lane, filled
    iproc = subprocess
    allocate (p(0:3, nexternal, lanes(exact)))
    do done = 0, n - 1, lanes(exact)
      filled = min(lanes(exact), n - done)
      do lane = 1, filled
        call mn_set_scale(scales(1, done + lane), scales(2, done + lane))
        call mn_couplings(iproc, couplings((lane - 1) * counts(iproc)%couplings + 1))
        p(:, :, lane) = at_rest(momenta(:, :, done + lane))
      end do
      if (present(helicities)) then
        call start_table(filled, p, want_sum, helicities(:, done + 1:done + filled))
      else
        call start_table(filled, p, want_sum)
      end if
      call finish_table(present(helicities))
      values(done + 1:done + filled) = results(:filled)
    end do
  end subroutine

  subroutine process_plain_square(subprocess, scales, p, helicity, value) bind(c)
    integer(c_int), value :: subprocess
    real(c_double), intent(in) :: scales(2), p(0:3, nexternal)
    integer(c_int32_t), intent(in), optional :: helicity(nexternal)
    real(c_double), intent(out) :: value
    integer :: h
    real(dp) :: term
    call mn_set_scale(scales(1), scales(2))
    if (present(helicity)) then
      call mn_plain_term(subprocess, p, helicity, 1, value)
      return
    end if
    iproc = subprocess
    value = 0
    do h = 1, counts(iproc)%helicities
      call mn_plain_term(iproc, p, helicity_of(h), h, term)
      value = value + term
    end do
  end subroutine
end module
