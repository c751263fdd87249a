! From a record to aMC@NLO's own text of the event.
module events
  use services
  use streams, only: folds
  use points
  implicit none
  private

  ! aMC@NLO writes to a Fortran unit, so the text passes through a scratch file.
  integer :: scratch = 0

  integer, external :: mn_flavour_count
  logical, external :: mn_is_biased

contains

  ! No point is an estimate. But the bias of an event is found only here, for the candidates.
  subroutine process_refine(record, value, bias) bind(c)
    real(c_double), intent(inout) :: record(record_size), value, bias
    real(dp) :: inverse
    if (.not. mn_is_biased()) return
    call repeat_point(record)
    call mn_take_bias_out(inverse)
    bias = 1 / inverse
  end subroutine

  ! For scale and PDF weights, an event has a line for each contribution and flavour.
  integer(c_int) function process_event_limit() bind(c)
    real(dp), parameter :: line = 400, contributions = 40
    process_event_limit = int(min(2.0_dp**29, 8192 + line * contributions * orders * pairs &
                                  * product(folds) * (mn_flavour_count() + particles)))
  end function

  subroutine process_event(record) bind(c)
    real(c_double), intent(in) :: record(record_size)
    call repeat_point(record)
    call clear_scratch()
    call mn_write_event(picked_pair, scratch)
    call pass_on('</event>')
  end subroutine

  subroutine process_header() bind(c)
    call clear_scratch()
    call mn_write_header(scratch)
    call pass_on('</init>')
  end subroutine

  subroutine clear_scratch()
    if (scratch == 0) open (newunit=scratch, status='scratch')
    rewind (scratch)
  end subroutine

  subroutine pass_on(last)
    character(*), intent(in) :: last
    character(4096) :: line
    integer :: length, status
    rewind (scratch)
    do
      read (scratch, '(a)', advance='no', size=length, iostat=status) line
      if (.not. is_iostat_eor(status)) stop 'The text of an event could not be read back.'
      call put_characters(line, length)
      if (index(line(:length), last) > 0) exit
    end do
  end subroutine
end module
