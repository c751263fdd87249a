! A wavefunction depends only on the helicities of the legs that it contains. So a sum over
! helicities computes it once for each of their combinations. `amcatnlo/recycling.py` makes our
! copies of the matrix elements use this.
module waves
  implicit none
  private
  public :: mn_w, mn_place_waves, sharing, forget_waves

  integer, parameter :: room = 2**20, most_terms = 512, most_legs = 16, most_starts = 2**18

  complex(kind(1d0)) :: mn_w(room)
  logical :: sharing = .false.
  ! How much of `mn_w` is taken, and by how many terms of the sum.
  integer :: used = 0, terms = 0
  ! For each term: its helicities, and where the wavefunctions of each set of legs start.
  integer :: seen(most_legs, most_terms), starts(most_starts)

contains

  subroutine forget_waves()
    used = 0
    terms = 0
  end subroutine

  ! Finds for each set of legs where its wavefunctions lie in `mn_w`, and whether to compute them.
  ! legs: a bit for each leg of the set. sizes: the room that its wavefunctions take.
  subroutine mn_place_waves(helicities, particles, legs, sizes, sets, start, is_new)
    integer, intent(in) :: particles, helicities(particles), sets, legs(sets), sizes(sets)
    integer, intent(out) :: start(sets)
    logical, intent(out) :: is_new(sets)
    integer :: differing(most_terms), term, set, leg
    if (particles > most_legs .or. sum(sizes) > room) stop 'The matrix element is too large.'
    if (.not. sharing .or. used + sum(sizes) > room) call forget_waves()
    if (terms >= min(most_terms, most_starts / sets)) call forget_waves()
    do term = 1, terms
      differing(term) = 0
      do leg = particles, 1, -1
        differing(term) = 2 * differing(term) + merge(1, 0, seen(leg, term) /= helicities(leg))
      end do
    end do
    do set = 1, sets
      do term = terms, 1, -1
        if (iand(differing(term), legs(set)) == 0) exit
      end do
      is_new(set) = term == 0
      if (is_new(set)) then
        start(set) = used
        used = used + sizes(set)
      else
        start(set) = starts((term - 1) * sets + set)
      end if
    end do
    starts(terms * sets + 1:(terms + 1) * sets) = start
    terms = terms + 1
    seen(:particles, terms) = helicities
  end subroutine
end module

! Encloses a sum, in which the momenta and the couplings stay the same.
subroutine mn_share_waves(wanted)
  use waves
  implicit none
  logical, intent(in) :: wanted
  sharing = wanted
  call forget_waves()
end subroutine
