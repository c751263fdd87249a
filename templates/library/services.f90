! What interface.c and event_text.c offer to a process, and the log that Fortran prints to.
module services
  use iso_c_binding
  use iso_fortran_env, only: output_unit
  implicit none

  integer, parameter :: dp = c_double
  real(dp), parameter :: pi = 3.14159265358979323846_dp
  ! A flow in single precision does hit the faces of the cube. The momenta are degenerate there,
  ! and the code of a process may stop on them.
  real(dp), parameter :: cube_margin = 1e-10_dp

  type, bind(c) :: process_shape
    integer(c_int32_t) :: dims, particles, incoming, channels, choices, record, matrices
  end type

  interface
    real(c_double) function random() bind(c, name='mn_random')
      import
    end function

    ! Continues with the sequence of random numbers that starts from `seed`.
    subroutine use_sequence(seed) bind(c, name='mn_use_sequence')
      import
      integer(c_int64_t), value :: seed
    end subroutine

    ! Runs `action`; 1 if it stopped or escaped.
    integer(c_int) function try(action) bind(c, name='mn_try')
      import
      type(c_funptr), value :: action
    end function

    subroutine escape() bind(c, name='mn_escape')
    end subroutine

    subroutine put_particles(n, process, sign, scale, alpha_qed, alpha_qcd, codes, momenta) &
        bind(c, name='mn_put_particles')
      import
      integer(c_int), value :: n, process
      real(c_double), value :: sign, scale, alpha_qed, alpha_qcd
      integer(c_int32_t), intent(in) :: codes(7, *)
      real(c_double), intent(in) :: momenta(0:4, *)
    end subroutine

    subroutine put_characters(line, length) bind(c, name='mn_put_line')
      import
      character(kind=c_char), intent(in) :: line(*)
      integer(c_int), value :: length
    end subroutine
  end interface

contains

  subroutine put_line(line)
    character(*), intent(in) :: line
    call put_characters(line, len_trim(line))
  end subroutine

  ! Draws an index in proportion to `odds`, of which at least one is positive.
  integer function draw(odds)
    real(dp), intent(in) :: odds(:)
    draw = draw_of(odds, sum(odds))
  end function

  ! Does the same, where the sum of the odds is known.
  integer function draw_of(odds, total) result(drawn)
    real(dp), intent(in) :: odds(:), total
    real(dp) :: rest
    rest = random() * total
    do drawn = 1, size(odds)
      rest = rest - odds(drawn)
      if (rest < 0) return
    end do
    ! Rounding has left a little.
    drawn = max(1, findloc(odds > 0, .true., dim=1, back=.true.))
  end function

  ! Draws a seed that a double holds exactly.
  integer(c_int64_t) function new_seed()
    new_seed = int(random() * 2.0_dp**52, c_int64_t)
  end function

  subroutine open_log(path, length) bind(c)
    integer(c_int), value :: length
    character(kind=c_char), intent(in) :: path(length)
    open (output_unit, file=transfer(path, repeat(' ', length)), position='append')
  end subroutine

  subroutine flush_log() bind(c)
    flush (output_unit)
  end subroutine
end module
