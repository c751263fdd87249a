! The distinct propagators of the Born's diagrams, on which the audit looks for what is missed.
module born_poles
  use services
  use streams, only: diagrams, sampled_sectors
  use points, only: born_legs, born_codes
  use mint_module, only: iconfigs
  implicit none
  private

contains

  ! The interface counts the emission as a last particle. It has no code, and its line is -1.
  subroutine process_poles(count, rows, codes, of_label) bind(c)
    integer(c_int32_t), intent(inout) :: count
    real(c_double), intent(inout) :: rows(3, count)
    integer(c_int32_t), intent(out) :: codes(born_legs + 1)
    integer(c_int32_t), intent(out) :: of_label(born_legs - 2, sampled_sectors(), size(diagrams))
    real(dp) :: distinct(3, born_legs * size(diagrams)), mass, width
    integer :: legs(-born_legs:born_legs), daughters(2), code, diagram, line, row, found
    codes = [born_codes, 0]
    of_label = -1
    legs(1:) = [(2**(line - 1), line=1, born_legs)]
    found = 0
    do diagram = 1, size(diagrams)
      do line = 1, born_legs - 3
        call mn_line(iconfigs(diagram), -line, mass, width, daughters, code)
        legs(-line) = sum(legs(daughters))
        distinct(:, found + 1) = [real(legs(-line), dp), abs(mass), abs(width)]
        do row = 1, found
          if (all(distinct(:, row) == distinct(:, found + 1))) exit
        end do
        found = max(found, row)
        of_label(line, :, diagram) = row - 1
      end do
    end do
    rows(:, :min(count, found)) = distinct(:, :min(count, found))
    count = found
  end subroutine
end module
