! What the collider channels are made from, as lines of the log: "fact", a name, and numbers.
module facts
  use services
  use madevent, only: nexternal, nincoming, lmaxconfigs, subprocesses, iforest, gforcebw, idup, pmass, &
    stot, bwcutoff, small_width_treatment, read_propagators, read_cuts
  use channels, only: channel_table, groups
  use beams, only: beam_kinds, unknown
  implicit none
  private

contains

  subroutine tell(name, values)
    character(*), intent(in) :: name
    real(dp), intent(in) :: values(:)
    print '(a,1x,a,*(1x,es24.16e3))', 'fact', name, values
  end subroutine

  subroutine process_log_facts() bind(c)
    real(dp), allocatable :: mass(:, :), width(:, :)
    real(dp) :: single(7, nexternal), pairs(5, nexternal, nexternal), whole(2), inclusive(2, 4)
    integer, allocatable :: power(:, :)
    integer :: k, i, j
    if (any(beam_kinds() == unknown)) return
    allocate (mass(-nexternal:0, lmaxconfigs), width(-nexternal:0, lmaxconfigs), &
              power(-nexternal:0, lmaxconfigs))
    call read_propagators(mass, width, power)
    where (width > 0) width = max(width, abs(mass) * small_width_treatment)
    call read_cuts(single, pairs, whole, inclusive)
    call tell('run', [sqrt(stot), bwcutoff, whole])
    call tell('beams', real(beam_kinds(), dp))
    call tell('inclusive', [inclusive, single(6:7, nincoming + 1:)])
    do i = nincoming + 1, nexternal
      call tell('particle', [real(dp) :: i, abs(pmass(i)), single(:5, i), idup(i, 1, :subprocesses)])
      do j = i + 1, nexternal
        call tell('pair', [real(dp) :: i, j, pairs(:, j, i)])
      end do
    end do
    do k = 1, size(channel_table)
      if (.not. groups(channel_table(k)%group)%possible) cycle
      associate (c => channel_table(k)%config)
        call tell('diagram', [real(dp) :: (iforest(:, j, c), mass(j, c), width(j, c), &
                                           gforcebw(j, c), j=-1, 3 - nexternal, -1)])
      end associate
    end do
  end subroutine
end module
