! What MadEvent's collider channels are made from.
module facts
  use services
  use described
  use madevent, only: nexternal, nincoming, subprocesses, iforest, gforcebw, sprop, idup, &
    pmass, stot, bwcutoff, line_mass, line_width, read_cuts, lpp, pdlabel, ebeam, &
    beam_mass, nb_proton, nb_neutron, xbk, omx_ee, cm_rap, set_cm_rap
  use channels, only: channel_table, groups
  use beams, only: collision, unknown, fixed, density, dressed
  implicit none
  private
  public :: madevent_beams

contains

  function beam_kinds() result(kinds)
    integer :: kinds(2)
    kinds = merge(fixed, density, lpp == 0)
    if (pdlabel == 'dressed') kinds = dressed
    ! MadEvent's two mappings disagree on the rapidity of dressed beams of unequal energy.
    if (pdlabel == 'dressed' .and. (any(lpp == 0) .or. ebeam(1) /= ebeam(2))) kinds = unknown
    if (nincoming /= 2 .or. any(abs(lpp) == 2 .or. abs(lpp) > 4)) kinds = unknown
  end function

  type(collision) function madevent_beams()
    madevent_beams = collision(beam_kinds(), stot, ebeam, xbk, beam_mass, &
                               max(1, minval(nb_proton + nb_neutron)), omx_ee, cm_rap, set_cm_rap)
  end function

  subroutine process_run_facts(run) bind(c)
    type(run_facts), intent(out) :: run
    real(dp) :: single(7, nexternal), pairs(5, nexternal, nexternal), whole(2), inclusive(2, 4)
    type(span) :: sums(4)
    integer :: k
    run%diagrams = 0
    if (any(beam_kinds() == unknown)) return
    call read_cuts(single, pairs, whole, inclusive)
    sums = [(span(inclusive(1, k), inclusive(2, k)), k=1, 4)]
    run = run_facts(sqrt(stot), bwcutoff, whole(1), whole(2), sums(1), sums(2), sums(3), sums(4), &
                    beam_kinds(), subprocesses, count(groups(channel_table%group)%possible))
  end subroutine

  subroutine process_particle_facts(particles, pairs, codes) bind(c)
    type(particle_facts), intent(out) :: particles(nexternal)
    type(pair_facts), intent(out) :: pairs(nexternal, nexternal)
    integer(c_int32_t), intent(out) :: codes(subprocesses, nexternal)
    real(dp) :: single(7, nexternal), both(5, nexternal, nexternal), whole(2), inclusive(2, 4)
    integer :: i, j
    call read_cuts(single, both, whole, inclusive)
    do i = nincoming + 1, nexternal
      associate (cuts => single(:, i), flags => nint(single(4:, i)))
        particles(i) = particle_facts(abs(pmass(i)), cuts(3), span(cuts(1), cuts(2)), &
                                      flags(1), flags(2), flags(3), flags(4))
      end associate
      codes(:, i) = idup(i, 1, :subprocesses)
      do j = i + 1, nexternal
        associate (cuts => both(:, j, i))
          pairs(j, i) = pair_facts(span(cuts(1), cuts(2)), span(cuts(4), cuts(5)), cuts(3))
        end associate
      end do
    end do
  end subroutine

  subroutine process_diagram_facts(lines) bind(c)
    type(line_facts), intent(out) :: lines(*)
    integer :: k, j, n, first
    n = 0
    do k = 1, size(channel_table)
      if (.not. groups(channel_table(k)%group)%possible) cycle
      associate (c => channel_table(k)%config)
        do j = -1, 3 - nexternal, -1
          n = n + 1
          first = max(1, findloc(sprop(:subprocesses, j, c) /= 0, .true., dim=1))
          lines(n) = line_facts(line_mass(j, c), line_width(j, c), iforest(:, j, c), gforcebw(j, c), sprop(first, j, c))
        end do
      end associate
    end do
  end subroutine
end module
