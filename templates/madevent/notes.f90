! What our copies of the matrix elements report. The kinds are the MN_ notes of interface.h.
module notes
  use services
  implicit none
  ! Each column is an `mn_note`.
  integer(c_int32_t), allocatable :: noted(:, :)
  integer :: n_notes = 0

contains

  subroutine process_notes(count, rows) bind(c)
    integer(c_int32_t), intent(inout) :: count
    integer(c_int32_t), intent(inout) :: rows(4, count)
    if (count > 0) rows(:, :min(count, n_notes)) = noted(:, :min(count, n_notes))
    count = n_notes
  end subroutine
end module

subroutine mn_note(kind, subprocess, helicity, amplitude)
  use notes
  implicit none
  integer, intent(in) :: kind, subprocess, helicity, amplitude
  if (.not. allocated(noted)) allocate (noted(4, 64))
  if (n_notes == size(noted, 2)) noted = reshape(noted, [4, 2 * n_notes], pad=[0])
  n_notes = n_notes + 1
  noted(:, n_notes) = [kind, subprocess, helicity, amplitude]
end subroutine
