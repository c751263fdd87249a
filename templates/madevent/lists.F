c     All that MadEvent's code would include of one directory's own data.
c     `sharing.py` says how our copies of that code find it here.
c     `lists.inc` has the DATA statements of MadEvent's include files,
c     the long ones as loops. So this routine must run before all else.
      subroutine mn_fill_lists()
      implicit none
      include 'genps.inc'
      include 'maxconfigs.inc'
      include 'nexternal.inc'
      include 'maxamps.inc'
#include "lists.h"
      integer i
      logical icolamp(maxflow,mn_listed,maxsproc)
      common/mn_colours/icolamp
      data subprocesses/SUBPROCESSES/
      include 'lists.inc'
      end

      subroutine mn_props(prmass, prwidth, pow, first, last)
      implicit none
#ifdef HAS_VECTOR
      include 'vector.inc'
#endif
      include 'coupl.inc'
      double precision zero
      parameter (zero=0d0)
      integer first, last, pow(first:last,*)
      double precision prmass(first:last,*), prwidth(first:last,*)
      include 'masses.inc'
      end

      subroutine mn_masses(pmass)
      implicit none
#ifdef HAS_VECTOR
      include 'vector.inc'
#endif
      include 'coupl.inc'
      double precision zero, pmass(*)
      parameter (zero=0d0)
      include 'pmass.inc'
      end

      include 'get_color.f'
