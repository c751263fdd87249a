! Numbers in aMC@NLO's columns. Fortran's own formats would cost more than the event's point.
module columns
  use services
  implicit none

  interface
    subroutine put_some(text, length) bind(c, name='mn_put_text')
      import
      character(kind=c_char), intent(in) :: text(*)
      integer(c_int), value :: length
    end subroutine

    subroutine put_integer(number, width) bind(c, name='mn_put_integer')
      import
      integer(c_int), value :: number, width
    end subroutine

    subroutine put_decimal(x, width, digits, letter) bind(c, name='mn_put_decimal')
      import
      real(c_double), value :: x
      integer(c_int), value :: width, digits, letter
    end subroutine
  end interface

contains

  subroutine put(text)
    character(*), intent(in) :: text
    call put_some(text, len(text))
  end subroutine

  subroutine end_line()
    call put(new_line('a'))
  end subroutine

  ! Writes the format (n(1x, I<width>)).
  subroutine put_integers(numbers, width)
    integer, intent(in) :: numbers(:), width
    integer :: k
    do k = 1, size(numbers)
      call put(' ')
      call put_integer(numbers(k), width)
    end do
  end subroutine

  ! Writes the format (n(1x, <letter><width>.<digits>)).
  subroutine put_reals(numbers, letter, width, digits)
    real(dp), intent(in) :: numbers(:)
    character, intent(in) :: letter
    integer, intent(in) :: width, digits
    integer :: k
    do k = 1, size(numbers)
      call put_decimal(numbers(k), width, digits, iachar(letter))
    end do
  end subroutine
end module
