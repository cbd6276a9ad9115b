"""Whether the portal can serve."""

from django.http import HttpRequest, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from db.queries import check_catalogue
from portal.lookup import read_only_catalogue


@require_safe
@never_cache
def check(request: HttpRequest) -> JsonResponse:
    check_catalogue(read_only_catalogue())
    return JsonResponse({"status": "ok"})
