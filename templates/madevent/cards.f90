! The values of the run card and the param card, which MadEvent would have compiled in.
! fortran_bridge/madevent/cards.py writes the file, and the calls that take each assignment's place.
module card_values
  implicit none
  ! `index` is that of an array's element. The entries of one name follow each other.
  type :: card_entry
    character(64) :: name
    integer :: index
    character(200) :: text
  end type
  type(card_entry), allocatable :: entries(:)
  ! The first entry of the name that was last looked up. The next is mostly the one after it.
  integer :: at = 1

contains

  subroutine read_entries()
    integer :: unit, n, k
    open (newunit=unit, file='cards.dat', status='old', action='read')
    read (unit, *) n
    allocate (entries(n))
    do k = 1, n
      read (unit, *) entries(k)%name, entries(k)%index
      read (unit, '(a)') entries(k)%text
    end do
    close (unit)
  end subroutine

  ! Finds the place of entry `k` of a name.
  integer function place(name, k)
    character(*), intent(in) :: name
    integer, intent(in) :: k
    integer :: tries
    if (.not. allocated(entries)) call read_entries()
    do tries = 1, size(entries)
      place = at + k - 1
      if (entries(at)%name == name) return
      at = 1 + mod(at, size(entries))
    end do
    print *, 'cards.dat has no value of ', name
    stop 1
  end function
end module

subroutine mn_change_card(name, value)
  use card_values
  implicit none
  character(*), intent(in) :: name
  double precision, intent(in) :: value
  integer :: row
  row = place(name, 1)
  write (entries(row)%text, '(es25.17e3)') value
end subroutine

integer function mn_card_entries(name) result(n)
  use card_values
  implicit none
  character(*), intent(in) :: name
  n = place(name, 1)
  n = count(entries(n:)%name == name)
end function

integer function mn_card_index(name, k) result(index)
  use card_values
  implicit none
  character(*), intent(in) :: name
  integer, intent(in) :: k
  index = place(name, k)
  index = entries(index)%index
end function

character(200) function mn_card_text(name, k) result(text)
  use card_values
  implicit none
  character(*), intent(in) :: name
  integer, intent(in) :: k
  integer :: row
  row = place(name, k)
  text = entries(row)%text
end function

double precision function mn_card_real(name, k) result(value)
  implicit none
  character(*), intent(in) :: name
  integer, intent(in) :: k
  character(200) :: text, mn_card_text
  text = mn_card_text(name, k)
  read (text, *) value
end function

real(16) function mn_card_quadruple(name, k) result(value)
  implicit none
  character(*), intent(in) :: name
  integer, intent(in) :: k
  character(200) :: text, mn_card_text
  text = mn_card_text(name, k)
  read (text, *) value
end function

logical function mn_card_logical(name, k) result(value)
  implicit none
  character(*), intent(in) :: name
  integer, intent(in) :: k
  character(200) :: text, mn_card_text
  text = mn_card_text(name, k)
  read (text, *) value
end function
